import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { publish } from 'typemux';
import { createEventBus } from 'typemux/bus';
import { EventRegistry } from 'typemux/cloudevents';
import { describeEachCombination } from '../each-combination.js';
import { checkPromise, TIMEOUT_MS } from './check-promise.js';
import { endings, plainUnits } from './plain-units.js';

/** Each write also publishes this. Its `Wrote` has a class that is made on the spot, and so cannot be registered. */
class Stored {
  constructor(readonly n) {}
}

/** The index of the outbox's database. */
const OUTBOX = 0;

const without = (numbers, others) => numbers.filter((n) => !others.includes(n));
const repeated = (numbers) => numbers.filter((n, i) => numbers.indexOf(n) !== i);

function busUnits(databases, bus) {
  const plain = plainUnits(databases);
  const [inMemory, inGroup] = [[], []];
  const totals = { deliveries: 0 };
  bus.afterCommit.on(Stored, ({ n }) => void inMemory.push(n));
  // No inbox, which would hide an event that was stored twice.
  bus.group('copies').on(Stored, ({ n }) => void inGroup.push(n));

  return {
    ...plain,
    totals,
    publisher: bus,
    unitFields: { usesBus: fc.boolean() },
    onWrite: (n) => publish(new Stored(n)),
    unit(unit, work) {
      const { usesBus, index, mode, ending } = unit;
      if (!usesBus) return plain.unit(unit, work);
      const transaction = index === OUTBOX ? undefined : databases[index].create();
      return bus.unitOfWork(work, { transaction, independent: mode === 'independent', ...endings[ending] });
    },
    async findProblems({ writes }, rows, { events }) {
      await bus.outbox.idle({ signal: AbortSignal.timeout(30_000) });
      const [stored, deliveries] = [inMemory.splice(0), inGroup.splice(0)];
      // On the outbox's database a lost answer is no excuse, because the event has committed with its row. Only a
      // COMMIT or ROLLBACK of the work's own is: its rows then commit outside the transaction that would store the event.
      const owed = writes
        .filter(({ n, index, transaction }) => index === OUTBOX && !transaction.wasEnded && rows.includes(n))
        .map(({ n }) => n);
      totals.deliveries += deliveries.length;
      return {
        deliveriesWithoutRow: without(deliveries, rows),
        rowsWithoutDelivery: without(owed, deliveries),
        // So any other row lacks its delivery only if it lacks its event too, which needs a warning.
        eventsWithoutDelivery: without(events, deliveries),
        repeatedDeliveries: repeated(deliveries),
        unequalInMemory: [...without(events, stored), ...without(stored, events), ...repeated(stored)],
      };
    },
  };
}

describeEachCombination(
  ({ name }, open) => {
    test(
      "a group's deliveries are the committed rows and the events in memory",
      async () => {
        const databases = [await open(), await open()];
        const { create, url } = databases[OUTBOX];
        const registry = new EventRegistry({ source: '/promise' }).add(Stored, { type: 'stored' });
        await using bus = createEventBus({ transaction: create(), outbox: { registry, database: url } });
        const subject = busUnits(databases, bus);
        await bus.start();
        const { writes, rows } = await checkPromise(`bus, ${name}`, databases, subject, bus.afterCommit);
        expect({ someDelivered: subject.totals.deliveries > 0, someUndone: rows < writes }).toEqual({
          someDelivered: true,
          someUndone: true,
        });
      },
      TIMEOUT_MS,
    );
  },
  ({ database, driver }) => database === 'PostgreSQL' && driver !== 'PGlite',
);
