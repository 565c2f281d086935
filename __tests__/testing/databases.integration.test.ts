import { PGlite } from '@electric-sql/pglite';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { drizzle } from 'drizzle-orm/node-postgres';
import pg from 'pg';
import {
  currentTransaction,
  publish,
  Recorder,
  setDefaultPublisher,
  TypeMux,
  unitOfWork,
  withPublisher,
} from 'typemux';
import { createEventBus } from 'typemux/bus';
import { deliveryOf, transactionOf } from 'typemux/outbox';
import { createTestOutbox, recorded } from 'typemux/testing';
import { drizzleTransaction, pgliteTransaction, pgTransaction } from 'typemux/transactions';
import { rolledBack } from '../../examples/recipes/rolled-back.js';
import { Booked, newRegistry, Placed } from '../outbox/setup.js';
import { captureWarningCodes, throwing } from '../support/observe.js';
import { startPostgres } from '../support/postgres.js';

const boom = new Error('boom');
const registry = newRegistry();

let postgres, pool, pglite;
beforeAll(async () => {
  postgres = await startPostgres();
  pool = new pg.Pool({ connectionString: postgres.url }).on('error', () => {});
  pglite = new PGlite();
  for (const db of [pool, pglite])
    await db.query('create table effects (n int unique deferrable initially deferred)');
});
afterAll(() => Promise.all([pool.end().then(() => postgres.stop()), pglite.close()]));

const query = (tx, text) => tx.query(text);
describe.each([
  ['pg', () => [pool, pgTransaction(pool), query]],
  ['PGlite', () => [pglite, pgliteTransaction(pglite), query]],
  ['Drizzle', () => [pool, drizzleTransaction(drizzle(pool)), (tx, text) => tx.execute(text)]],
])('with %s', (_, open) => {
  let db, transaction, run;
  beforeEach(async () => {
    [db, transaction, run] = open();
    await db.query('truncate effects');
  });
  const numbers = ({ rows }) => rows.map(({ n }) => n);
  const SELECT = 'select n from effects order by n';
  const place = async (n) => {
    await run(currentTransaction(), `insert into effects values (${n})`);
    publish(new Placed(n));
  };

  /** Places 1, and 2 and 3 in units that roll back. An inbox writes 11 at its second attempt. */
  async function runService(own) {
    const [outbox, booked] = [createTestOutbox({ registry }), []];
    await using bus = createEventBus({ transaction: own, outbox, onError() {} });
    bus.group('ledger', { inbox: true }).on(Placed, async (event) => {
      await bus.unitOfWork(() => run(transactionOf(event), `insert into effects values (${event.n + 10})`));
      publish(new Booked(event.n));
      if (deliveryOf(event).attempt === 1) throw boom;
    });
    bus.group('mail').on(Booked, ({ n }) => booked.push(n));
    await bus.start();
    await bus.unitOfWork(async () => {
      await bus.unitOfWork(() => place(1));
      await bus.unitOfWork(() => place(2).then(throwing(boom))).catch(() => {});
    });
    await bus.unitOfWork(() => bus.unitOfWork(() => place(3)).then(throwing(boom))).catch(() => {});
    await outbox.advance(1000, { allowFailures: true });
    return { booked, rows: numbers(await own((tx) => run(tx, SELECT))) };
  }

  test('the events of a test outbox share the fate of the rows, through savepoints and an inbox', async () => {
    expect(await runService(transaction)).toEqual({ booked: [1], rows: [1, 11] });
  });

  test('a refused COMMIT drops its events, in a unit and with add alone', async () => {
    const [outbox, mux, got] = [createTestOutbox({ registry }), new TypeMux(), []];
    mux.on(Placed, ({ n }) => got.push(n));
    await outbox.consume('mail', mux);
    const options = { transaction, beforeCommit: outbox.add };
    const add = (n, values) =>
      transaction(async (tx) => {
        await run(tx, `insert into effects values ${values}`);
        await outbox.add([new Placed(n)], tx);
        await outbox.settle();
        expect(got).not.toContain(n);
      });
    await expect(unitOfWork(() => place(1).then(() => place(1)), options)).rejects.toThrow(
      /duplicate|commit/i,
    );
    await expect(add(2, '(2), (2)')).rejects.toThrow(/duplicate|commit/i);
    await add(3, '(3)');
    await expect(outbox.add([new Placed(4)], await transaction(async (tx) => tx))).rejects.toThrow(
      /no open transaction/,
    );
    await outbox.settle();
    expect({ got, rows: numbers(await db.query(SELECT)) }).toEqual({ got: [3], rows: [3] });
  });

  test('a transaction that has committed keeps its events, even if its wrapper then fails', async () => {
    const [outbox, mux, got] = [createTestOutbox({ registry }), new TypeMux(), []];
    mux.on(Placed, ({ n }) => got.push(n));
    await outbox.consume('mail', mux);
    const warnings = captureWarningCodes();
    const wrapper = (body) => transaction(body).then(throwing(boom));
    await expect(unitOfWork(() => place(1), { transaction: wrapper, beforeCommit: outbox.add })).rejects.toBe(
      boom,
    );
    await outbox.settle();
    expect({ got, rows: numbers(await db.query(SELECT)), warnings }).toEqual({
      got: [1],
      rows: [1],
      warnings: ['TYPEMUX_UNCERTAIN_OUTCOME'],
    });
  });

  describe('the recipe that rolls back after a test', () => {
    test('a Recorder gets the events, and no row stays', async () => {
      const recorder = new Recorder();
      await rolledBack(transaction, async (savepoint) => {
        await withPublisher(recorder, () => unitOfWork(() => place(1), { transaction: savepoint }));
        expect({ events: recorder.events, rows: numbers(await savepoint((tx) => run(tx, SELECT))) }).toEqual({
          events: [new Placed(1)],
          rows: [1],
        });
      });
      expect(numbers(await db.query(SELECT))).toEqual([]);
    });

    test(
      'events reach a Recorder around it',
      recorded(async (recorder) => {
        await rolledBack(transaction, (savepoint) => unitOfWork(() => place(1), { transaction: savepoint }));
        expect({ events: recorder.events, rows: numbers(await db.query(SELECT)) }).toEqual({
          events: [new Placed(1)],
          rows: [],
        });
      }),
    );

    test('events reach a bus that is the default publisher', async () => {
      const got = [];
      await rolledBack(transaction, async (savepoint) => {
        const outbox = createTestOutbox({ registry });
        await using bus = createEventBus({ transaction: savepoint, outbox });
        bus.group('mail', { inbox: true }).on(Placed, ({ n }) => got.push(n));
        await bus.start();
        setDefaultPublisher(bus);
        await unitOfWork(() => place(1), { transaction: savepoint });
        publish(new Placed(2));
        await outbox.settle();
      }).finally(() => setDefaultPublisher(undefined));
      expect({ got, rows: numbers(await db.query(SELECT)) }).toEqual({ got: [1, 2], rows: [] });
    });

    test('a whole service runs in it', async () => {
      const warnings = captureWarningCodes();
      let seen;
      await rolledBack(transaction, async (savepoint) => void (seen = await runService(savepoint)));
      expect({ seen, rows: numbers(await db.query(SELECT)), warnings }).toEqual({
        seen: { booked: [1], rows: [1, 11] },
        rows: [],
        warnings: [],
      });
    });

    test('a failed test rejects, and leaves no row', async () => {
      const failing = (savepoint) =>
        unitOfWork(() => place(1), { transaction: savepoint }).then(throwing(boom));
      await expect(rolledBack(transaction, failing)).rejects.toBe(boom);
      expect(numbers(await db.query(SELECT))).toEqual([]);
    });
  });
});
