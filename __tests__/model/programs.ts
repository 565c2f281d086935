import fc from 'fast-check';
import { StoppableEvent } from 'typemux';
import { turn } from '../support/async.js';

class Base {
  static depth = 0;
}
class Middle extends Base {
  static depth = 1;
}
class Leaf extends Middle {
  static depth = 2;
}
class Lone {
  static depth = 0;
}
class Veto extends StoppableEvent {
  static depth = 0;
}
const CLASSES = [Leaf, Lone, Middle, Base, Veto];

/** The root, a child, its child, and an unnamed child of the root. */
export const PARENTS = [undefined, 0, 1, 0];

const weighted = (...choices) => fc.oneof(...choices.map(([weight, arbitrary]) => ({ weight, arbitrary })));
const mostly = (usual, rare) => weighted([3, fc.constant(usual)], [1, rare]);
const step = (op, fields) => fc.record({ op: fc.constant(op), ...fields });
const mux = weighted([2, fc.constant(0)], [1, fc.nat(3)]);
const type = weighted([1, fc.nat(1)], [1, fc.nat(4)]);
const name = fc.constantFrom('a', 'b');

const subscribe = (body) =>
  step('on', {
    mux,
    types: weighted([8, fc.array(type, { minLength: 1, maxLength: 2 })], [1, fc.constant(undefined)]),
    priority: mostly(0, fc.constantFrom(-1, 1)),
    once: mostly(false, fc.boolean()),
    name: mostly(undefined, name),
    outcome: mostly('returns', fc.constantFrom('throws', 'rejects', 'pauses', 'stops')),
    body,
  });
const synchronous = [
  [
    5,
    step('publish', {
      mux,
      type,
      times: weighted([20, fc.integer({ min: 1, max: 3 })], [1, fc.constant(300)]),
    }),
  ],
  [2, step('ambient', { type })],
  [3, step('unsubscribe', { which: fc.nat(20) })],
  [1, step('off', { mux, type, which: fc.oneof(fc.nat(20), name) })],
];
const body = fc.array(weighted(...synchronous, [1, subscribe(fc.constant([]))]), { maxLength: 2 });

export const { programs } = fc.letrec((tie) => ({
  programs: fc.array(tie('step'), { minLength: 10, maxLength: 40, size: 'max' }),
  step: fc.oneof(
    { maxDepth: 3, depthSize: 'max' },
    { weight: 30, arbitrary: subscribe(body) },
    { weight: 40, arbitrary: weighted(...synchronous) },
    {
      weight: 12,
      arbitrary: step('publishAsync', { mux, type, mode: fc.constantFrom('serial', 'parallel', 'isolated') }),
    },
    { weight: 1, arbitrary: fc.oneof(step('use', { mux }), step('close', { mux })) },
    {
      weight: 8,
      arbitrary: step('unit', {
        steps: fc.array(weighted([2, step('ambient', { type })], [3, tie('step')]), { maxLength: 5 }),
        fails: fc.boolean(),
        independent: mostly(false, fc.boolean()),
      }),
    },
  ),
}));

/** Runs a program on the library or on the model, and gives all that could be seen of it. */
export async function observe(program, createWorld) {
  const [log, errors, handlers, undos] = [[], [], [], []];
  const show = (error) =>
    error.errors?.map(show).join() ?? (/closed/.test(error.message) ? 'closed' : error.message);
  // Apart, and sorted at the end: the rules do not say how many microtasks a rejection's notice takes.
  const notify = (kind, event, error) =>
    kind === 'error' ? errors.push(`${event.id} ${show(error)}`) : log.push(`unhandled ${event.id}`);
  const world = createWorld(PARENTS, notify);
  let events = 0;
  const create = (index, level, inTurn = false) =>
    Object.assign(new CLASSES[index](), { id: events++, level, inTurn });

  function handlerFor({ body, outcome }) {
    const id = handlers.length;
    return handlers[
      handlers.push((event) => {
        log.push(`handler ${id} got ${event.id}`);
        // Handlers act on the first two levels of a cascade only, which keeps programs finite.
        if (event.level < 2 && log.length < 3000) for (const inner of body) act(inner, event.level + 1);
        if (outcome === 'stops') event.stop?.();
        if (outcome === 'throws') throw new Error(`handler ${id}`);
        if (outcome === 'rejects') return Promise.reject(new Error(`handler ${id}`));
        return outcome === 'pauses' && event.inTurn
          ? turn().then(() => log.push(`handler ${id} resumed`))
          : id;
      }) - 1
    ];
  }

  function act(next, level) {
    const { op, mux, type, which } = next;
    try {
      if (op === 'on' && handlers.length < 40) {
        const { priority, once, name } = next;
        undos.push(
          world.on(
            mux,
            next.types?.map((index) => CLASSES[index]),
            handlerFor(next),
            { priority, once, name },
          ),
        );
      }
      if (op === 'use')
        undos.push(
          world.use(mux, ({ event }, proceed) => log.push(`around ${event.id} at ${mux}`) && proceed()),
        );
      if (op === 'close') world.close(mux);
      if (op === 'unsubscribe') undos.at(-1 - (which % undos.length))?.();
      if (op === 'off')
        log.push(`off ${world.off(mux, CLASSES[type], handlers[which % handlers.length] ?? String(which))}`);
      if (op === 'ambient') world.publishAmbient(create(type, level));
      if (op === 'publish') {
        const times = level === 0 ? next.times : 1;
        for (let i = 0; i < times; i++) world.publish(mux, create(type, times > 3 ? 2 : level));
      }
    } catch (error) {
      log.push(`${op} threw ${show(error)}`);
    }
  }

  async function perform(steps) {
    for (const next of steps) {
      const { op, mux, type, mode } = next;
      try {
        if (op === 'publishAsync') await world.publishAsync(mux, create(type, 0, mode !== 'parallel'), mode);
        else if (op === 'unit')
          await world.unit(
            () => perform(next.steps).then(() => next.fails && Promise.reject(new Error('rollback'))),
            next.independent,
          );
        else act(next, 0);
        log.push(`${op} ended`);
      } catch (error) {
        log.push(`${op} rejected with ${show(error)}`);
      }
    }
  }

  await world.inScope(() => perform(program));
  await turn();
  return { log, errors: errors.sort() };
}
