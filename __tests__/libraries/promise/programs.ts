import fc from 'fast-check';

// A program has a list of units that start together. run-program.ts says what each step does.

const step = (kind, fields = {}) => fc.record({ kind: fc.constant(kind), ...fields });
const caught = fc.boolean();
const rarely = fc.oneof(
  { arbitrary: fc.constant(false), weight: 6 },
  { arbitrary: fc.constant(true), weight: 1 },
);
const weighted = (...choices) => fc.oneof(...choices.map(([weight, arbitrary]) => ({ weight, arbitrary })));

const fault = weighted(
  [3, step('throw')],
  [2, step('sqlError', { caught })],
  [3, step('endTransaction', { statement: fc.nat(2), caught })],
  [2, step('deadlock', { caught })],
  [1, step('loseConnection', { caught })],
  [1, step('loseLastAnswer')],
  [1, step('violateAtCommit')],
  [2, step('failAfterCommit')],
);

function unit(depth, fields) {
  const leaf = weighted([8, step('write')], [1, step('yield')], [1, step('stopHost')], [3, fault]);
  const inner = depth > 0 && unit(depth - 1, fields);
  const steps = inner
    ? weighted(
        [8, leaf],
        [3, inner],
        [1, step('siblings', { units: fc.array(inner, { minLength: 2, maxLength: 3 }) })],
      )
    : leaf;
  return step('unit', {
    database: weighted([2, fc.constant(0)], [1, fc.constant(1)]),
    mode: fc.constantFrom('named', 'named', 'inherited', 'independent'),
    steps: fc.array(steps, { minLength: 1, maxLength: 4 }),
    ending: weighted(
      [8, fc.constant('commit')],
      [3, fc.constantFrom('async rollbackIf: false', 'rollbackIf: true', 'beforeCommit throws')],
    ),
    passesErrorOn: rarely,
    ...fields,
  });
}

/** `fields` has more arbitraries for each unit. The subject gets their values. */
export const programs = (fields) =>
  fc.record({
    units: fc.array(unit(2, fields), { minLength: 1, maxLength: 3 }),
    host: fc.constantFrom('request', 'request', 'source', 'loop', 'batch'),
    loadsEntitiesFirst: fc.boolean(),
  });
