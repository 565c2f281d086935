import { beforeEach, describe, expect, jest, test } from '@jest/globals';
import { currentTransaction, publish, Recorder, TypeMux, unitOfWork, withPublisher } from 'typemux';
import { gate, turn } from '../support/async.js';
import { Ping } from '../support/events.js';
import { noticesOf, throwing } from '../support/observe.js';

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

  test('an async rollbackIf is awaited, and its failure rolls back', async () => {
    const run = (n, rollbackIf) => withPublisher(mux, unitOfWork, () => (ping(n), n), { rollbackIf });
    const isEven = (n) => turn().then(() => n % 2 === 0);
    expect([await run(1, isEven), await run(2, isEven)]).toEqual([1, 2]);
    await expect(run(3, () => turn().then(throwing(boom)))).rejects.toBe(boom);
    expect(recorder.events).toEqual([new Ping(1)]);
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
