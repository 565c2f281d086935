import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, jest, test } from '@jest/globals';
import {
  currentTransaction,
  publish,
  Recorder,
  setDefaultPublisher,
  throwingPublisher,
  TypeMux,
  unitOfWork,
  withPublisher,
} from 'typemux';
import { onBatch } from 'typemux/runtime';
import { pgliteTransaction } from 'typemux/transactions';
import { harness, Placed, startBoss } from '../outbox/setup.js';
import { collect, gate, isPending, turn } from '../support/async.js';
import { drivers } from '../support/drivers.js';
import { Ping, Pong } from '../support/events.js';
import {
  captureStderr,
  captureWarningCodes,
  captureWarnings,
  noticesOf,
  throwing,
} from '../support/observe.js';
import { runScript } from '../support/process.js';

const boom = new Error('boom');
const ignore = () => {};
const ping = (n = 0) => publish(new Ping(n));
const threePings = () => [1, 2, 3].forEach((n) => ping(n));
const handWritten = (body) => body({});
let mux, recorder;

beforeEach(() => {
  mux = new TypeMux();
  recorder = Recorder.attach(mux);
});
afterEach(() => setDefaultPublisher(undefined));

describe('at shutdown', () => {
  const routes = {
    'the mux': (run) => withPublisher(mux, run),
    'a child': (run) => withPublisher(mux.child('billing'), run),
    'a forwarding recorder': (run) => withPublisher(new Recorder({ forwardTo: mux }), run),
    'a batch call': (run) => (onBatch(mux, Pong, run, { maxSize: 1 }), mux.publish(new Pong())),
  };
  const cases = Object.keys(routes).flatMap((route) =>
    ['drain', 'close'].flatMap((how) => [true, false].map((waits) => [route, how, waits])),
  );

  test.each(cases)(
    'through %s, %s waits for all committed events (waitForHandlers: %s)',
    async (route, how, waitForHandlers) => {
      const [started, slow, got, errors] = [gate(), gate(), [], noticesOf(mux, 'error')];
      mux.on(Ping, async ({ n }) => {
        started.open();
        await slow.opened.then(turn);
        got.push(n);
      });
      routes[route](() => unitOfWork(threePings, { waitForHandlers }));
      await started.opened;
      const ending = mux[how]();
      slow.open();
      await ending;
      expect({ got, errors }).toEqual({ got: [1, 2, 3], errors: [] });
    },
  );

  test('drain does not wait for a unit that is open', async () => {
    const working = gate();
    const request = withPublisher(mux, unitOfWork, () => (ping(), working.opened));
    await mux.drain();
    working.open();
    await request;
    expect(recorder.events).toHaveLength(1);
  });

  test('a full stream blocks neither drain nor close, and gets every event', async () => {
    const stream = mux.stream(Ping, { capacity: 1 });
    const request = withPublisher(mux, unitOfWork, threePings);
    expect(await isPending(request)).toBe(true);
    await mux.drain();
    await mux.close();
    expect((await collect(stream)).map(({ n }) => n)).toEqual([1, 2, 3]);
  });
});

describe('options', () => {
  test('waitForHandlers: false resolves at the commit, and a later failure is reported', async () => {
    const [slow, errors] = [gate(), noticesOf(mux, 'error')];
    mux.on(Ping, () => slow.opened.then(throwing(boom)));
    expect(
      await withPublisher(mux, unitOfWork, () => (threePings(), 'done'), { waitForHandlers: false }),
    ).toBe('done');
    slow.open();
    await mux.drain();
    expect(errors.map(({ event }) => event.n)).toEqual([1, 2, 3]);
  });

  test('a list in beforeCommit runs in order, and each member gets what the handlers publish', async () => {
    const [inTransaction, log, tx] = [new TypeMux(), [], {}];
    inTransaction.on(Ping, async ({ n }) => {
      await turn();
      log.push(`handler ${n} ${currentTransaction() === tx}`);
      if (n === 1) ping(2);
    });
    const beforeCommit = [inTransaction, (events) => log.push(`function ${events.map(({ n }) => n)}`)];
    await withPublisher(mux, unitOfWork, () => ping(1), { transaction: (body) => body(tx), beforeCommit });
    expect(log).toEqual(['handler 1 true', 'function 1', 'handler 2 true', 'function 2']);
    expect(recorder.events).toHaveLength(2);
  });

  test("a failure of a beforeCommit mux's handler rolls back", async () => {
    const beforeCommit = new TypeMux();
    beforeCommit.on(Ping, () => Promise.reject(boom));
    await expect(withPublisher(mux, unitOfWork, () => ping(), { beforeCommit })).rejects.toBe(boom);
    await expect(unitOfWork(ignore, { beforeCommit: [beforeCommit, 7] })).rejects.toThrow(/got the number 7/);
    expect(recorder.events).toEqual([]);
  });

  test('rollbackIf rolls back a hand-written transaction, even one that wraps errors', async () => {
    const beforeCommit = jest.fn();
    const transaction = jest.fn((body) =>
      body().catch((cause) => Promise.reject(new Error('wrapped', { cause }))),
    );
    const work = () => (ping(), { ok: false });
    expect(
      await withPublisher(mux, unitOfWork, work, { transaction, beforeCommit, rollbackIf: ({ ok }) => !ok }),
    ).toEqual({ ok: false });
    await expect(transaction.mock.results[0].value).rejects.toThrow('wrapped');
    expect({ events: recorder.events, beforeCommitCalls: beforeCommit.mock.calls }).toEqual({
      events: [],
      beforeCommitCalls: [],
    });
  });

  test('currentTransaction is undefined outside a unit, after it, and in after-commit handlers', async () => {
    const [seen, late] = [[currentTransaction()], gate()];
    mux.on(Ping, () => seen.push(currentTransaction()));
    const work = () => (ping(), [late.opened.then(() => seen.push(currentTransaction()))]);
    const [stray] = await withPublisher(mux, unitOfWork, work, { transaction: handWritten });
    late.open();
    await stray;
    expect(seen).toEqual([undefined, undefined, undefined]);
  });
});

describe('with a hand-written transaction', () => {
  const failingNested = () => unitOfWork(() => (ping(), Promise.reject(boom))).catch(ignore);
  const run = (work) => withPublisher(mux, unitOfWork, work, { transaction: handWritten }).catch(ignore);

  test.each([
    [
      'a nested unit without one fails, and the outer commits',
      failingNested,
      /^Ping was dropped.*no savepoint/,
    ],
    ['the same two deep', () => unitOfWork(failingNested), /no savepoint/],
    [
      'a nested unit commits its own, and the outer rolls back',
      () => unitOfWork(() => unitOfWork(() => ping(), { transaction: handWritten })).then(throwing(boom)),
      /^Ping was dropped.*independent: true/,
    ],
  ])('one warning when %s', async (_, work, message) => {
    const emitWarning = jest.spyOn(process, 'emitWarning').mockImplementation(ignore);
    await run(work);
    expect(emitWarning.mock.calls).toEqual([
      [expect.stringMatching(message), expect.objectContaining({ code: 'TYPEMUX_UNCERTAIN_OUTCOME' })],
    ]);
    expect(recorder.events).toEqual([]);
  });

  test.each([
    ['everything rolls back', () => failingNested().then(throwing(boom))],
    ['the failed nested unit had no events', () => unitOfWork(throwing(boom)).catch(ignore)],
    [
      'a savepoint on the same handle is rolled back',
      (tx) => unitOfWork(() => ping(), { transaction: (body) => body(tx) }).then(throwing(boom)),
    ],
  ])('no warning when %s', async (_, work) => {
    const warnings = captureWarnings();
    await run(work);
    expect(warnings).toEqual([]);
  });

  test('jobs that each start the next before they commit take linear warnings and constant memory', async () => {
    const script = `
      import { publish, unitOfWork, withPublisher } from 'typemux';
      class Done {}
      let [started, delivered, warnings] = [0, 0, 0];
      process.emitWarning = () => warnings++;
      const turn = () => new Promise(setImmediate);
      const job = () => unitOfWork(async () => {
        publish(new Done());
        if (++started < 50_000) setImmediate(job);
        await turn();
      }, { transaction: (body) => body({ connection: new Array(500).fill(0) }).then(turn) });
      withPublisher({ publish: () => delivered++ }, job);
      process.on('exit', () => console.log(delivered, warnings <= started));`;
    expect(await runScript(script, { flags: ['--max-old-space-size=64'] })).toMatchObject({
      code: 0,
      stdout: '50000 true\n',
    });
  });

  test('one such job that rolls back does not cost the events of all later jobs', async () => {
    const [codes, jobs, finished] = [captureWarningCodes(), [], gate()];
    const job = (n) => {
      const work = async () => {
        ping(n);
        if (n < 6) setImmediate(job, n + 1);
        else finished.open();
        await turn();
      };
      jobs.push(
        unitOfWork(work, {
          transaction: (body) =>
            body({})
              .then(turn)
              .then(n === 1 ? throwing(boom) : ignore),
        }),
      );
      jobs.at(-1).catch(ignore);
    };
    withPublisher(mux, job, 1);
    await finished.opened.then(() => Promise.allSettled(jobs));
    expect(recorder.events.map(({ n }) => n)).toEqual([3, 4, 5, 6]);
    expect(codes.filter((code) => code === 'TYPEMUX_UNCERTAIN_OUTCOME')).toHaveLength(1);
  });
});

test('withPublisher(mux) inside a unit for that mux delivers at once, with one warning', async () => {
  const warnings = captureWarnings();
  const work = async () => {
    withPublisher(new Recorder(), ping);
    expect(warnings).toEqual([]);
    withPublisher(mux, ping, 1);
    await unitOfWork(() => withPublisher(mux.child('billing'), ping, 2));
    throw boom;
  };
  await expect(withPublisher(mux, unitOfWork, work)).rejects.toBe(boom);
  expect({ delivered: recorder.events.length, warnings }).toEqual({
    delivered: 2,
    warnings: [expect.stringMatching(/^withPublisher\(mux\) was called inside a unit/)],
  });
});

describe('with a function from typemux/transactions', () => {
  let database, boss, transaction;
  beforeAll(async () => {
    database = drivers.PGlite();
    boss = await startBoss(database);
    transaction = pgliteTransaction(database.db);
  });
  afterAll(() => boss.stop().then(() => database.close()));

  test('under throwingPublisher, only an event that went nowhere is reported', async () => {
    const [printed, inTransaction] = [captureStderr(), new TypeMux()];
    const { join, outbox, settled } = harness({ transaction }, boss);
    inTransaction.on(Pong, ignore);
    const { got, stop } = await join('mail');
    setDefaultPublisher(throwingPublisher);
    const work = async () => {
      [new Placed(1), new Pong(), new Ping()].forEach(publish);
      await unitOfWork(() => publish(new Placed(2)), { beforeCommit: outbox.add });
    };
    await unitOfWork(work, { transaction, beforeCommit: [inTransaction, outbox.add] });
    await settled('mail').then(stop);
    expect({ got: got.sort(), printed }).toEqual({
      got: [1, 2],
      printed: [expect.stringContaining('Ping was committed, but')],
    });
  });

  test('inside a unit with no transaction, events follow the real commit', async () => {
    const work = () => unitOfWork(() => ping(), { transaction }).then(throwing(boom));
    await expect(withPublisher(mux, unitOfWork, work)).rejects.toBe(boom);
    expect(recorder.events).toHaveLength(1);
  });

  test('a retrying wrapper around it still gives savepoints', async () => {
    const warnings = captureWarnings();
    const work = async (tx) => {
      await unitOfWork(() => (ping(1), tx.query('select 1 / 0'))).catch(ignore);
      await unitOfWork(() => ping(2), { transaction });
    };
    await withPublisher(mux, unitOfWork, work, { transaction: (body) => transaction(body) });
    expect({ events: recorder.events, warnings }).toEqual({ events: [new Ping(2)], warnings: [] });
  });

  test('work beside a savepoint that rolls back is warned of', async () => {
    const [warnings, inside, published] = [captureWarnings(), gate(), gate()];
    const work = async () => {
      const nested = unitOfWork(() => (inside.open(), published.opened.then(throwing(boom))));
      await inside.opened.then(() => ping()).then(published.open);
      await nested.catch(ignore);
    };
    await withPublisher(mux, unitOfWork, work, { transaction });
    expect(warnings).toEqual([expect.stringMatching(/^Ping was published while a nested unit was running/)]);
  });

  test('a nested unit that starts after the rollback does not run', async () => {
    const [late, work] = [gate(), jest.fn()];
    let stray;
    await unitOfWork(() => ((stray = late.opened.then(() => unitOfWork(work))), Promise.reject(boom)), {
      transaction,
    }).catch(ignore);
    late.open();
    await expect(stray).rejects.toMatchObject({ code: 'TYPEMUX_TRANSACTION_ENDED' });
    expect(work).not.toHaveBeenCalled();
  });
});
