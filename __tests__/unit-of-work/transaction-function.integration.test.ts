import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, jest, test } from '@jest/globals';
import {
  publish,
  Recorder,
  setDefaultPublisher,
  throwingPublisher,
  TypeMux,
  unitOfWork,
  withPublisher,
} from 'typemux';
import { pgliteTransaction } from 'typemux/transactions';
import { harness, Placed, startBoss } from '../outbox/setup.js';
import { gate } from '../support/async.js';
import { drivers } from '../support/drivers.js';
import { Ping, Pong } from '../support/events.js';
import { captureStderr, captureWarnings, throwing } from '../support/observe.js';

const boom = new Error('boom');
const ignore = () => {};
const ping = (n = 0) => publish(new Ping(n));
let mux, recorder;

beforeEach(() => {
  mux = new TypeMux();
  recorder = Recorder.attach(mux);
});
afterEach(() => setDefaultPublisher(undefined));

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

  test('a wrapper that gives up at a deadline rolls the work back', async () => {
    const [deadline, resume] = [gate(), gate()];
    let running;
    const withDeadline = (body) =>
      Promise.race([(running = transaction(body)), deadline.opened.then(throwing(boom))]);
    const work = (tx) => tx.query('create table late ()').then(() => (deadline.open(), resume.opened));
    await expect(unitOfWork(work, { transaction: withDeadline })).rejects.toBe(boom);
    resume.open();
    await expect(running).rejects.toThrow('had failed before its work ended');
    expect(await database.rows("select to_regclass('late') as name")).toEqual([{ name: null }]);
  });

  test('a wrapper that fails after the commit warns', async () => {
    const warnings = captureWarnings();
    const wrapper = (body) => transaction(body).then(throwing(boom));
    await expect(withPublisher(mux, unitOfWork, () => ping(), { transaction: wrapper })).rejects.toBe(boom);
    expect(warnings).toEqual([expect.stringContaining('its rows may have committed')]);
  });

  test('an event that is published beside a failing savepoint warns, at any depth', async () => {
    const [warnings, started, published] = [captureWarnings(), gate(), gate()];
    const failing = () =>
      unitOfWork(() => (started.open(), published.opened.then(throwing(boom)))).catch(ignore);
    const work = () =>
      Promise.all([unitOfWork(failing), started.opened.then(() => (ping(), published.open()))]);
    await withPublisher(mux, unitOfWork, work, { transaction });
    expect(warnings).toEqual([expect.stringContaining('Ping was published while a nested unit was running')]);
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
