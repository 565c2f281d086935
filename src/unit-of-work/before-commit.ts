import { CascadeError } from '../errors.js';
import { classNameOf } from '../internal/describe.js';
import { CHECK_HELD } from '../internal/process-state.js';
import { findInternals } from '../mux/index.js';
import { findSharedMux, warnOfSharedHandlers } from './bypass.js';
import type { BeforeCommit } from './options.js';
import { skipUnits, type Unit } from './unit.js';

const MAX_ROUNDS = 100;

/** Finishes all that belongs inside the transaction: nested units, the ORM's flush, the `beforeCommit` steps, and those of a bus. */
export async function runBeforeCommit<Tx>(unit: Unit, steps: readonly BeforeCommit<Tx>[]): Promise<void> {
  for (let round = 0; ; round++) {
    while (unit.savepoints) await unit.savepoints;
    // A flush runs the ORM's hooks, which may publish.
    if (unit.transaction?.flush) await unit.transaction.flush();
    const events = steps.length > 0 ? unit.takePending() : [];
    // They are not given to the steps. `outbox.add` finds them in the unit, also behind a function that wraps it.
    const changes = (steps.length > 0 && unit.changes?.offerNew()) || [];
    const hosted = unit.host?.pendingIn(unit) ?? [];
    if (events.length + changes.length + hosted.length === 0) {
      const storing = unit.host?.store(unit);
      if (!storing) break;
      // More events may come meanwhile.
      await storing;
      continue;
    }
    if (round >= MAX_ROUNDS)
      throw tooManyRounds([...events, ...changes, ...hosted.map(({ event }) => event)]);
    if (events.length + changes.length > 0) for (const step of steps) await runStep(unit, step, events);
    if (hosted.length > 0) await unit.host?.beforeCommit(hosted);
  }
  checkHeld(unit, steps);
}

async function runStep<Tx>(unit: Unit, step: BeforeCommit<Tx>, events: readonly object[]): Promise<unknown> {
  if (typeof step === 'function') return step(events, unit.tx as Tx);
  if (unit.host?.runs(step)) return undefined;
  const shared = findSharedMux(step, skipUnits(unit));
  for (const event of events) {
    const prototype = Object.getPrototypeOf(event) as object;
    if (findInternals(step)?.hasHandler({ prototype })) unit.markHandled(event);
    if (shared?.hasHandler({ prototype })) warnOfSharedHandlers(shared, event);
    await step.publishAsync(event);
  }
  return undefined;
}

/** Lets an outbox see the events that the `beforeCommit` of a nested unit has kept from it. A bus stores those. */
function checkHeld({ held, host }: Unit, steps: readonly object[]): void {
  for (const step of host ? [] : steps) {
    const check = (step as { [CHECK_HELD]?: (event: object) => void })[CHECK_HELD];
    if (check) for (const event of held) check(event);
  }
}

function tooManyRounds(events: readonly object[]): CascadeError {
  const names = [...new Set(events.map(classNameOf))].join(', ');
  return new CascadeError(
    `beforeCommit was still publishing ${names} after ${MAX_ROUNDS} rounds. ` +
      'Give its handlers a condition under which they publish nothing.',
  );
}
