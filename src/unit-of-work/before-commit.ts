import { CascadeError } from '../errors.js';
import { classNameOf } from '../internal/describe.js';
import { findInternals } from '../mux/index.js';
import { findSharedMux, warnOfSharedHandlers } from './bypass.js';
import type { BeforeCommit } from './options.js';
import { skipUnits, type Unit } from './unit.js';

const MAX_ROUNDS = 100;

/** Finishes all that belongs inside the transaction: nested units, the ORM's flush, and the `beforeCommit` steps. */
export async function runBeforeCommit<Tx>(unit: Unit, steps: readonly BeforeCommit<Tx>[]): Promise<void> {
  for (let round = 0; ; round++) {
    while (unit.savepoints) await unit.savepoints;
    // A flush runs the ORM's hooks, which may publish.
    if (unit.transaction?.flush) await unit.transaction.flush();
    const events = steps.length > 0 ? unit.takePending() : [];
    if (events.length === 0) return;
    if (round === MAX_ROUNDS) throw tooManyRounds(events);
    for (const step of steps) {
      if (typeof step === 'function') {
        await step(events, unit.tx as Tx);
        continue;
      }
      const shared = findSharedMux(step, skipUnits(unit));
      for (const event of events) {
        const prototype = Object.getPrototypeOf(event) as object;
        if (findInternals(step)?.hasHandler({ prototype })) unit.markHandled(event);
        if (shared?.hasHandler({ prototype })) warnOfSharedHandlers(shared, event);
        await step.publishAsync(event);
      }
    }
  }
}

function tooManyRounds(events: readonly object[]): CascadeError {
  const names = [...new Set(events.map(classNameOf))].join(', ');
  return new CascadeError(
    `beforeCommit was still publishing ${names} after ${MAX_ROUNDS} rounds. ` +
      'Give its handlers a condition under which they publish nothing.',
  );
}
