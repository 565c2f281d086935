import { PGlite } from '@electric-sql/pglite';
import { describe, expect, test } from '@jest/globals';
import {
  currentPublisher,
  publish,
  publishAsync,
  publishLazy,
  Recorder,
  TypeMux,
  unitOfWork,
  withPublisher,
} from 'typemux';
import { createEventBus } from 'typemux/bus';
import { deliveryOf } from 'typemux/outbox';
import { EventLoop, onBatch, Sources } from 'typemux/runtime';
import { pgliteTransaction, pgTransaction } from 'typemux/transactions';
import { newRegistry } from '../outbox/setup.js';
import { gate, turn, until } from '../support/async.js';
import { drivers } from '../support/drivers.js';
import { captureWarningCodes } from '../support/observe.js';
import {
  Booked,
  boom,
  everywhere,
  fail,
  ignore,
  keepDeliveredJobs,
  Noted,
  Placed,
  useBuses,
  write,
} from './setup.js';

const { newBus, newWatchedBus, openDatabase, onCleanup, startService } = useBuses();
const book = (n) => () => publish(new Booked(n));

describe('a registered event is stored once, and each kind of handler has it once, if it is published', () => {
  const trigger = ({ bus }) => bus.unitOfWork(() => publish(new Placed(0)));
  const inHandler = (muxOf, handler: () => unknown = book(1)) => ({
    wire: ({ bus }) => muxOf(bus).on(Placed, handler),
    run: trigger,
  });
  const inScope = (run) => ({ run: (made) => withPublisher(made.bus, () => run(made)) });

  test.each(
    Object.entries({
      'in bus.unitOfWork': { run: ({ bus }) => bus.unitOfWork(book(1)) },
      'with bus.publish in a unit': { run: ({ bus }) => bus.unitOfWork(() => bus.publish(new Booked(1))) },
      'in a nested bus.unitOfWork': { run: ({ bus }) => bus.unitOfWork(() => bus.unitOfWork(book(1))) },
      'in a plain unit': inScope(({ transaction }) => unitOfWork(book(1), { transaction })),
      'in a plain unit with no transaction': inScope(() => unitOfWork(() => unitOfWork(book(1)))),
      'in a unit that calls outbox.add itself': inScope(({ bus, transaction }) =>
        unitOfWork(book(1), { transaction, beforeCommit: bus.outbox.add }),
      ),
      "in a unit that names the bus's beforeCommit itself": inScope(({ bus, transaction }) =>
        unitOfWork(book(1), { transaction, beforeCommit: [bus.beforeCommit, bus.outbox.add] }),
      ),
      'in a nested unit with a beforeCommit of its own': {
        run: ({ bus }) => bus.unitOfWork(() => unitOfWork(book(1), { beforeCommit: new TypeMux() })),
      },
      'in an independent unit': {
        run: ({ bus }) =>
          bus.unitOfWork(() => bus.unitOfWork(book(1), { independent: true }).then(fail)).catch(ignore),
      },
      "by a unit's own beforeCommit": {
        run: ({ bus }) =>
          bus.unitOfWork(() => publish(new Noted(0)), {
            beforeCommit: ([event]) => event.n === 0 && book(1)(),
          }),
      },
      'with publish outside a unit': inScope(book(1)),
      'with publishAsync outside a unit': inScope(() => publishAsync(new Booked(1))),
      'with publishLazy': inScope(() => publishLazy(Booked, () => new Booked(1))),
      'to afterCommit itself': { run: ({ bus }) => bus.afterCommit.publish(new Booked(1)) },
      'in a unit on a child of afterCommit': {
        run: ({ bus }) =>
          withPublisher(new TypeMux({ parent: bus.afterCommit }), () => bus.unitOfWork(book(1))),
      },
      'through a Recorder': {
        run: ({ bus }) => withPublisher(new Recorder({ forwardTo: bus }), () => bus.unitOfWork(book(1))),
      },
      'through a subclass of Recorder': {
        run({ bus }) {
          class Spy extends Recorder {
            publishAsync(event, options) {
              return super.publishAsync(event, options);
            }
          }
          return withPublisher(new Spy({ forwardTo: bus }), () => bus.unitOfWork(book(1)));
        },
      },
      'through a publisher that hides the bus': {
        run: ({ bus, transaction }) =>
          withPublisher({ publish: (event) => bus.publish(event) }, () =>
            unitOfWork(book(1), { transaction, beforeCommit: bus.outbox.add }),
          ),
      },
      'by a beforeCommit handler': inHandler((bus) => bus.beforeCommit),
      'by an afterCommit handler': inHandler((bus) => bus.afterCommit),
      "by a group's handler": inHandler((bus) => bus.group('first')),
      "by an inbox's handler": inHandler((bus) => bus.group('first', { inbox: true })),
      "in a nested unit of an inbox's handler": inHandler(
        (bus) => bus.group('first', { inbox: true }),
        () => unitOfWork(book(1), { beforeCommit: ignore }),
      ),
      'by a batch': { wire: ({ bus }) => onBatch(bus.afterCommit, Placed, book(1)), run: trigger },
      'by a source': {
        async run({ bus }) {
          const done = gate();
          const sources = new Sources(bus.afterCommit);
          sources.add('feed', () => publishAsync(new Booked(1)).then(done.open));
          sources.start('feed');
          await done.opened;
        },
      },
      'to an event loop': {
        async run({ bus }) {
          const loop = new EventLoop(bus.afterCommit);
          loop.publish(new Booked(1));
          loop.enqueue(() => loop.exit());
          await loop.run();
        },
      },
      'in a unit on an event loop': {
        async run({ bus }) {
          const loop = new EventLoop(bus.afterCommit);
          loop.enqueue(() => bus.unitOfWork(book(1)).then(() => loop.exit()));
          await loop.run();
        },
      },
    }),
  )('%s', async (_, { wire, run }) => {
    const made = await newWatchedBus();
    made.bus.group('sink').on(Placed, ignore);
    wire?.(made);
    await made.bus.start();
    await run(made);
    expect(await made.outcome()).toEqual(everywhere(1));
  });

  test("by a group's batch", async () => {
    const warnings = captureWarningCodes();
    const { bus, outcome } = await newWatchedBus();
    onBatch(bus.group('first'), Placed, book(1));
    await bus.start();
    await trigger({ bus });
    expect({ ...(await outcome()), warnings }).toEqual({ ...everywhere(1), warnings: ['TYPEMUX_UNAWAITED'] });
  });

  test('while its unit is committing', async () => {
    const warnings = captureWarningCodes();
    const { bus, transaction, outcome } = await newWatchedBus();
    await bus.start();
    let late;
    const withLateEvent = (body) => transaction((tx) => body(tx).then(() => late.publish(new Booked(1))));
    await bus.unitOfWork(() => void (late = currentPublisher()), { transaction: withLateEvent });
    expect({ ...(await outcome()), warnings }).toEqual({
      ...everywhere(1),
      warnings: ['TYPEMUX_LATE_EVENT'],
    });
  });
});

describe("on the outbox's database, the event is stored in the open transaction of", () => {
  test.each(
    Object.entries({
      'the bus': async ({ transaction }) => transaction,
      'another function on the pool': async ({ pool }) => pgTransaction(pool),
      'another pool': async ({ url }) => (await openDatabase({ url })).transaction,
      'a hand-written function': async ({ url }) => {
        const database = drivers.pg(url, 1);
        onCleanup(() => database.close());
        return database.transaction;
      },
    }),
  )('%s', async (_, transactionFor) => {
    const made = await newWatchedBus();
    await made.bus.start({ consume: false });
    const transaction = await transactionFor(made);
    await withPublisher(made.bus, () => unitOfWork((tx) => write(tx, 1), { transaction }));
    const writers = await made.column(
      `select xmin::text from items union select xmin::text from pgboss.job where name = 'typemux/watch'`,
    );
    expect({ stored: await made.stored('watch'), transactions: writers.length }).toEqual({
      stored: [1],
      transactions: 1,
    });
  });

  test('a unit in a bus that has no transaction', async () => {
    const { bus, transaction, column, stored } = await newWatchedBus({ transaction: undefined });
    await bus.start({ consume: false });
    await withPublisher(bus, () => unitOfWork((tx) => write(tx, 1), { transaction }));
    await bus.unitOfWork(book(2));
    const together = await column(
      `select count(*)::int from items i join pgboss.job j on j.xmin::text = i.xmin::text`,
    );
    expect({ stored: await stored('watch'), together }).toEqual({ stored: [1, 2], together: [1] });
  });
});

describe('a rollback stores nothing', () => {
  test('of the work, of a savepoint, or of the outer unit after a savepoint', async () => {
    const { bus, rows, outcome } = await newWatchedBus();
    await bus.start();
    await bus.unitOfWork((tx) => write(tx, 1).then(fail)).catch(ignore);
    await bus.unitOfWork(async (tx) => {
      await write(tx, 2);
      await bus.unitOfWork((nested) => write(nested, 3).then(fail)).catch(ignore);
    });
    await bus.unitOfWork(() => bus.unitOfWork((tx) => write(tx, 4)).then(fail)).catch(ignore);
    expect({ ...(await outcome()), rows: await rows() }).toEqual({
      ...everywhere(2),
      before: [2, 4],
      rows: [2],
    });
  });

  test('after a beforeCommit handler has failed, in a unit, in a savepoint and outside a unit', async () => {
    const { bus, rows, outcome } = await newWatchedBus();
    bus.beforeCommit.on(Booked, async ({ n }) => {
      await bus.currentTransaction().query('insert into items values ($1)', [n * 10]);
      if (n !== 5) throw boom;
    });
    await bus.start();
    await expect(bus.unitOfWork(book(1))).rejects.toBe(boom);
    await expect(bus.publishAsync(new Booked(2))).rejects.toBe(boom);
    await expect(withPublisher(bus, () => unitOfWork(book(3)))).rejects.toBe(boom);
    await bus.unitOfWork(() =>
      expect(bus.unitOfWork(book(4)))
        .rejects.toBe(boom)
        .then(book(5)),
    );
    bus.publish(new Booked(6));
    expect({ ...(await outcome()), rows: await rows() }).toEqual({
      ...everywhere(5),
      before: [1, 2, 3, 4, 5, 6],
      errors: [boom],
      rows: [50],
    });
  });

  test('of an attempt that the transaction retries', async () => {
    const database = await openDatabase();
    const { transaction } = database;
    const twice = (body) => transaction((tx) => body(tx).then(fail)).catch(() => transaction(body));
    const { bus, outcome } = await newWatchedBus({ url: database.url, transaction: twice });
    await bus.start();
    await bus.unitOfWork(book(1));
    await bus.publishAsync(new Booked(2));
    expect(await outcome()).toEqual({ ...everywhere(1, 2), before: [1, 1, 2, 2] });
  });
});

describe('on another database', () => {
  test('the event is stored after the commit, also if the unit around it rolls back', async () => {
    const [{ bus, outcome }, other] = [await newWatchedBus(), await openDatabase()];
    await bus.start();
    const onOther = (work) => unitOfWork(work, { transaction: other.transaction });
    await withPublisher(bus, () => onOther((tx) => write(tx, 1)));
    await withPublisher(bus, () => onOther((tx) => write(tx, 2).then(fail))).catch(ignore);
    await bus.unitOfWork(() => onOther((tx) => write(tx, 3)).then(fail)).catch(ignore);
    expect({ ...(await outcome()), rows: await other.rows() }).toEqual({ ...everywhere(1, 3), rows: [1, 3] });
  });

  test('that has an outbox too, the event is not stored there', async () => {
    const [{ bus, outcome }, other] = [await newWatchedBus(), await newWatchedBus()];
    await Promise.all([bus.start(), other.bus.start({ consume: false })]);
    await withPublisher(bus, () => unitOfWork(book(1), { transaction: other.transaction }));
    expect({ ...(await outcome()), there: await other.stored('watch') }).toEqual({
      ...everywhere(1),
      there: [],
    });
  });

  test('an event that cannot be encoded rolls back', async () => {
    const [{ bus }, other] = [await newWatchedBus(), await openDatabase()];
    await bus.start();
    const work = (tx) => tx.query('insert into items values (1)').then(book(Symbol('unencodable')));
    const unit = withPublisher(bus, () => unitOfWork(work, { transaction: other.transaction }));
    await expect(unit).rejects.toMatchObject({ code: 'TYPEMUX_UNENCODABLE' });
    expect(await other.rows()).toEqual([]);
  });

  test('a failure to store is reported, and the unit still resolves and delivers', async () => {
    const [{ bus, pool, seen, errors }, other] = [await newWatchedBus(), await openDatabase()];
    await bus.start({ consume: false });
    await pool.query('alter table pgboss.job add constraint refuse check (false)');
    await withPublisher(bus, () => unitOfWork((tx) => write(tx, 1), { transaction: other.transaction }));
    expect({ after: seen.after, errors }).toEqual({
      after: [1],
      errors: [expect.objectContaining({ code: '23514' })],
    });
  });

  test("a read-only transaction on the outbox's database counts as one", async () => {
    const { bus, pool, outcome } = await newWatchedBus();
    await bus.start();
    await bus.unitOfWork(book(1), { transaction: pgTransaction(pool, { readOnly: true }) });
    expect(await outcome()).toEqual(everywhere(1));
  });
});

describe('outside a unit', () => {
  test('events keep their order in memory and in an ordered group, also where only some have a beforeCommit handler', async () => {
    const registry = newRegistry({ key: () => 'one' });
    class Early extends Placed {}
    registry.add(Early, { type: 'early', key: () => 'one' });
    const { bus } = await newBus({ registry });
    const seen = { after: [], group: [] };
    bus.beforeCommit.on(Early, () => bus.currentTransaction().query('select pg_sleep(0.01)'));
    bus.afterCommit.on(Placed, ({ n }) => void seen.after.push(n));
    bus.group('ledger', { ordered: true }).on(Placed, ({ n }) => void seen.group.push(n));
    await bus.start();
    const numbers = Array.from({ length: 20 }, (_, n) => n);
    for (const n of numbers) {
      bus.publish(n % 2 ? new Placed(n) : new Early(n));
      if (n % 3 === 0) await turn();
    }
    await bus.afterCommit.drain();
    await bus.outbox.idle();
    expect(seen).toEqual({ after: numbers, group: numbers });
  });

  test('outbox.idle waits for events that have yet to commit', async () => {
    const { bus, seen } = await newWatchedBus();
    bus.beforeCommit.on(Booked, () => bus.currentTransaction().query('select pg_sleep(0.1)'));
    bus.afterCommit.on(Booked, ({ n }) => n === 1 && book(2)());
    await bus.start();
    await bus.unitOfWork(book(1));
    await bus.outbox.idle();
    expect(seen.group).toEqual([1, 2]);
  });

  test('a slow event does not hold up those of other requests', async () => {
    const { bus, seen } = await newWatchedBus();
    const slow = gate();
    bus.beforeCommit.on(Booked, ({ n }) => n === 1 && slow.opened);
    await bus.start();
    bus.publish(new Booked(1));
    await turn();
    await bus.publishAsync(new Booked(2)).finally(slow.open);
    await bus.afterCommit.drain();
    expect(seen.after).toEqual([2, 1]);
  });

  test('afterCommit handlers run once the event is stored', async () => {
    const { bus, stored } = await newBus();
    const found = gate();
    bus.group('mail').on(Booked, ignore);
    bus.afterCommit.on(Booked, () => stored('mail').then(found.open));
    await bus.start({ consume: false });
    bus.publish(new Booked(1));
    expect(await found.opened).toEqual([1]);
  });

  test('a failure to store rejects publishAsync, and is reported for publish', async () => {
    const { bus, outcome } = await newWatchedBus();
    await bus.start();
    const unencodable = () => Object.assign(new Booked(1), { hidden: Symbol() });
    await expect(bus.publishAsync(unencodable())).rejects.toMatchObject({ code: 'TYPEMUX_UNENCODABLE' });
    bus.publish(unencodable());
    expect(await outcome()).toMatchObject({
      after: [],
      group: [],
      errors: [{ code: 'TYPEMUX_UNENCODABLE' }],
    });
  });
});

describe("what a group's handler publishes", () => {
  test('is stored before the delivery is acknowledged', async () => {
    keepDeliveredJobs();
    const { bus, column, stored } = await newWatchedBus();
    const [committing, mayCommit] = [gate(), gate()];
    bus.beforeCommit.on(Booked, () => (committing.open(), mayCommit.opened));
    bus.group('first', { concurrency: 1 }).on(Placed, ({ n }) => n === 1 && book(1)());
    await bus.start();
    await bus.publishAsync(new Placed(1));
    await committing.opened;
    // With one slot, the next event starts only after the first has ended.
    await bus.publishAsync(new Placed(2));
    const states = () => column(`select state from pgboss.job where name = 'typemux/first' order by id`);
    const whileCommitting = await states().finally(mayCommit.open);
    await bus.outbox.idle();
    expect({ whileCommitting, stored: await stored('watch') }).toEqual({
      whileCommitting: ['active', 'created'],
      stored: [1],
    });
  });

  test('fails the delivery if it does not commit, so that the retry publishes it again', async () => {
    const { bus, seen, errors } = await newWatchedBus();
    bus.beforeCommit.on(Booked, ({ n }) => n === 1 && fail());
    bus.group('first').on(Placed, (event) => book(deliveryOf(event).attempt)());
    await bus.start();
    await bus.publishAsync(new Placed(0));
    await until(() => seen.group.length > 0);
    expect({ group: seen.group, errors }).toEqual({
      group: [2],
      errors: [
        boom,
        expect.objectContaining({ cause: boom, message: expect.stringContaining('published Booked') }),
      ],
    });
  });

  test('stays stored if a handler with no inbox fails later, like the rows that it has written', async () => {
    const { bus, outcome } = await newWatchedBus();
    bus.group('plain', { retries: 0 }).on(Placed, () => (book(1)(), fail()));
    bus.group('inbox', { retries: 0, inbox: true }).on(Placed, () => (book(2)(), fail()));
    await bus.start();
    await bus.publishAsync(new Placed(0));
    expect(await outcome()).toEqual({ ...everywhere(1), errors: [boom, boom] });
  });
});

describe('a nested unit with a wrapped transaction stores its event once', () => {
  async function setUp() {
    keepDeliveredJobs();
    const { url, transaction } = await openDatabase();
    const made = await newWatchedBus({ url, transaction: (body) => transaction(body) });
    return { ...made, nested: () => made.bus.unitOfWork((tx) => write(tx, 1)) };
  }

  test('in an inbox', async () => {
    const { bus, nested, outcome, stored } = await setUp();
    bus.group('inbox', { inbox: true }).on(Placed, () => nested().then(book(2)));
    await bus.start();
    await bus.publishAsync(new Placed(0));
    expect([await outcome(), await stored('watch')]).toEqual([everywhere(1, 2), [1, 2]]);
  });

  test('in a unit that calls outbox.add itself', async () => {
    const { bus, nested, outcome, stored } = await setUp();
    await bus.start();
    const beforeCommit = (events, tx) => bus.outbox.add(events, tx);
    await bus.unitOfWork(() => nested().then(book(2)), { beforeCommit });
    expect([await outcome(), await stored('watch')]).toEqual([everywhere(1, 2), [1, 2]]);
  });
});

test('a swallowed SQL error gives TYPEMUX_NOT_COMMITTED, however the event is stored', async () => {
  const { bus, url, rows, outcome } = await newWatchedBus();
  const { transaction } = await openDatabase({ url });
  await bus.start();
  const work = (tx) => write(tx, 1).then(() => tx.query('select nothing').catch(ignore));
  for (const options of [{}, { transaction }, { beforeCommit: bus.outbox.add }])
    await expect(bus.unitOfWork(work, options)).rejects.toMatchObject({ code: 'TYPEMUX_NOT_COMMITTED' });
  expect([await rows(), (await outcome()).group]).toEqual([[], []]);
});

test('a group on a base class warns of a subclass that is not registered, unless its types leave that out', async () => {
  class Order {}
  class Opened extends Order {}
  class Cancelled extends Order {}
  const warnings = captureWarningCodes();
  const warningsWith = async (options) => {
    const { bus } = await newBus({ registry: newRegistry().add(Opened, { type: 'opened' }) });
    bus.group('ledger', options).on(Order, ignore);
    await bus.publishAsync(new Cancelled());
    await bus.start({ consume: false });
    await bus.unitOfWork(() =>
      [new Opened(), new Cancelled(), new Cancelled(), new Noted(1)].forEach(publish),
    );
    return warnings.splice(0);
  };
  expect(await warningsWith({})).toEqual(['TYPEMUX_UNREGISTERED']);
  expect(await warningsWith({ types: [Opened] })).toEqual([]);
});

test('what onError publishes is stored, whichever kind of handler has failed', async () => {
  let failures = 0;
  const { bus, outcome, seen } = await newWatchedBus({ onError: () => publish(new Booked(++failures)) });
  bus.beforeCommit.on(Noted, fail);
  bus.afterCommit.on(Placed, fail);
  bus.group('plain', { retries: 0 }).on(Placed, fail);
  bus.group('inbox', { retries: 0, inbox: true }).on(Placed, fail);
  await bus.start();
  bus.publish(new Noted(0));
  bus.publish(new Placed(0));
  await until(() => seen.group.length === 4);
  expect(await outcome()).toEqual(everywhere(1, 2, 3, 4));
});

test('an outbox that you made serves a bus, and outlives it', async () => {
  const service = await startService();
  const { bus, outcome } = await newWatchedBus({ url: service.url, outbox: service.outbox });
  await bus.start();
  await bus.unitOfWork(book(1));
  expect({ ...(await outcome()), isSame: bus.outbox === service.outbox }).toEqual({
    ...everywhere(1),
    isSame: true,
  });
  await bus.close();
  expect(await service.stats('watch')).toMatchObject({ backlog: 0 });
});

test('PGlite serves as the database, with its one connection', async () => {
  const db = new PGlite();
  const got = [];
  const bus = createEventBus({
    transaction: pgliteTransaction(db),
    outbox: { registry: newRegistry(), database: db },
  });
  bus.group('plain').on(Placed, ({ n }) => book(n)());
  bus.group('inbox', { inbox: true }).on(Booked, ({ n }) => void got.push(n));
  await bus.start();
  await bus.unitOfWork(() => publish(new Placed(1)));
  await bus.publishAsync(new Placed(2));
  await withPublisher(bus, () => unitOfWork(book(3), { transaction: (body) => db.transaction(body) }));
  const other = await openDatabase();
  await bus.unitOfWork(() => unitOfWork(book(5), { transaction: other.transaction }));
  await bus.afterCommit.drain();
  await bus.outbox.receive({ specversion: '1.0', id: 'e', source: '/other', type: 'booked', data: { n: 4 } });
  await bus.outbox.idle();
  await bus.close();
  await db.close();
  expect(got.sort()).toEqual([1, 2, 3, 4, 5]);
});
