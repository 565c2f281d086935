import { AsyncLocalStorage } from 'node:async_hooks';
import { afterEach, describe, expect, jest, test } from '@jest/globals';
import { currentTransaction, publish, Recorder, TypeMux, unitOfWork } from 'typemux';
import { createEventBus } from 'typemux/bus';
import { EventRegistry } from 'typemux/cloudevents';
import { deliveryOf, transactionOf } from 'typemux/outbox';
import { createTestOutbox } from 'typemux/testing';
import { outboxInternalsOf } from '../../src/outbox/internals.js';
import { gate, isPending, turn } from '../support/async.js';
import { Ping } from '../support/events.js';
import { captureWarningCodes, throwing } from '../support/observe.js';

// What only a test outbox does. The rules that it shares with the real one are in the outbox's contract.

class Placed {
  constructor(readonly n) {}
}
class Paid {
  constructor(readonly n) {}
}
const registry = new EventRegistry({ source: '/shop' })
  .add(Placed, { type: 'placed', key: () => 'one key' })
  .add(Paid, { type: 'paid' });
const boom = new Error('boom');
const allow = { allowFailures: true };
const range = (length) => [...Array(length).keys()];

/** A started bus, whose group `mail` lists what it has handled in `got`. */
async function start({
  handle = () => {},
  group = {},
  wire = () => {},
  outbox = createTestOutbox({ registry }),
  ...options
} = {}) {
  const [got, errors] = [[], []];
  const bus = createEventBus({ outbox, onError: (error) => errors.push(error), ...options });
  bus.group('mail', group).on(Placed, async (event) => {
    await handle(event);
    got.push(event.n);
  });
  wire(bus);
  await bus.start();
  const place = (...ns) => bus.unitOfWork(() => ns.forEach((n) => publish(new Placed(n))));
  return { outbox, bus, got, errors, place };
}

afterEach(() => void jest.useRealTimers());

describe('settle', () => {
  test('nothing is delivered before it, and a handler gets a decoded copy', async () => {
    const seen = [];
    const { outbox, bus } = await start({ handle: (event) => seen.push(event) });
    const event = new Placed(1);
    await bus.publishAsync(event);
    await turn();
    expect({ seen, stats: await outbox.stats() }).toEqual({
      seen: [],
      stats: { mail: { backlog: 1, deadLetters: 0, oldestSeconds: 0 } },
    });
    await outbox.settle();
    expect(seen).toStrictEqual([event]);
    expect(seen[0]).not.toBe(event);
  });

  test('events come one at a time: the oldest first, to the groups in their order', async () => {
    const log = [];
    const note = async (event) => {
      log.push(`${deliveryOf(event).group} ${event.n}`);
      await turn();
      log.push('done');
    };
    const { outbox, place } = await start({
      handle: note,
      wire: (bus) => bus.group('audit').on(Placed, note),
    });
    await place(1, 2);
    await Promise.all([outbox.settle(), outbox.settle()]);
    expect(log).toEqual(['mail 1', 'audit 1', 'mail 2', 'audit 2'].flatMap((line) => [line, 'done']));
  });

  test('it waits for an event that was not awaited, and for those that in-memory handlers publish later', async () => {
    const paid = [];
    const wire = (bus) => {
      bus.afterCommit.on(Ping, ({ n }) =>
        turn()
          .then(turn)
          .then(turn)
          .then(() => publish(new Paid(n))),
      );
      bus.group('ledger').on(Paid, ({ n }) => paid.push(n));
    };
    const { outbox, bus } = await start({ handle: ({ n }) => publish(new Ping(n)), wire });
    bus.publish(new Placed(1));
    await outbox.settle();
    expect(paid).toEqual([1]);
  });

  test('it waits for the events of another bus on the outbox, which consumes nothing', async () => {
    const { outbox, got } = await start();
    const web = createEventBus({ outbox });
    web.beforeCommit.on(Placed, () => turn().then(turn).then(turn));
    await web.start({ consume: false });
    web.publish(new Placed(1));
    await outbox.settle();
    expect(got).toEqual([1]);
  });

  test("without a bus, it waits for what a handler has published to the group's mux", async () => {
    const [outbox, mux, paid] = [createTestOutbox({ registry }), new TypeMux(), []];
    const commit = (event) => unitOfWork(() => publish(event), { beforeCommit: outbox.add });
    mux.on(Placed, () => publish(new Ping()));
    mux.on(Ping, () =>
      turn()
        .then(turn)
        .then(turn)
        .then(() => commit(new Paid(2))),
    );
    mux.on(Paid, ({ n }) => paid.push(n));
    await outbox.consume('mail', mux, { types: [Placed, Paid] });
    await commit(new Placed(1));
    await outbox.settle();
    expect(paid).toEqual([2]);
  });

  test.each([[boom], ['text'], [undefined]])(
    'it delivers the rest, and rejects with the first error: %s',
    async (thrown) => {
      const handle = ({ n }) => n < 3 && Promise.reject(n === 1 ? thrown : new Error('second'));
      const { outbox, place, got, errors } = await start({ handle });
      await place(1, 2, 3);
      await expect(outbox.settle()).rejects.toBe(thrown);
      expect({ got, errors: errors.length }).toEqual({ got: [3], errors: 2 });
      await expect(outbox.settle()).resolves.toBeUndefined();
    },
  );

  test('it rejects for an event that its schema refuses, and for a follow-up that cannot be stored', async () => {
    const schema = { '~standard': { validate: () => ({ issues: [{ message: 'too small' }] }) } };
    const strict = new EventRegistry({ source: '/shop' }).add(Placed, { type: 'placed', schema });
    const first = await start({ outbox: createTestOutbox({ registry: strict }) });
    await first.place(1);
    await expect(first.outbox.settle()).rejects.toThrow(/too small/);

    const second = await start({ handle: () => publish(new Paid(() => {})) });
    await second.place(1);
    await expect(second.outbox.settle()).rejects.toThrow(/published Paid, which did not commit/);
  });

  test('it rejects for a failed attempt, even if a retry with no delay succeeds', async () => {
    const handle = (event) => deliveryOf(event).attempt === 1 && Promise.reject(boom);
    const { outbox, place, got } = await start({ handle, group: { retryDelaySeconds: 0, ordered: true } });
    await place(...range(1100));
    await expect(outbox.settle()).rejects.toBe(boom);
    expect(got).toEqual(range(1100));
  });

  test.each([
    ['settle', 1],
    ['idle', 1],
    ['settle', 5],
  ])('for %s, a cycle with %i branches is an error that names its events', async (method, branches) => {
    const { outbox, place } = await start({
      handle: () => range(branches).forEach((n) => publish(new Placed(n))),
    });
    await place(0);
    await expect(outbox[method]()).rejects.toMatchObject({
      code: 'TYPEMUX_CASCADE',
      message: expect.stringContaining(`${method}() was still delivering placed`),
    });
  });

  test('fake timers can be advanced right after the call', async () => {
    jest.useFakeTimers();
    const wait = () => new Promise((resolve) => setTimeout(resolve, 1000));
    const handle = ({ n }) => wait().then(() => n < 3 && publish(new Placed(n + 1)));
    const { outbox, place, got } = await start({ handle });
    await place(1);
    const settling = outbox.settle();
    await jest.runAllTimersAsync();
    expect(got).toEqual([1, 2, 3]);
    await settling;
  });

  test('an idle that was aborted starts no further delivery', async () => {
    const controller = new AbortController();
    const { outbox, place, got } = await start({
      handle: ({ n }) => (n === 1 ? controller.abort() : Promise.reject(boom)),
    });
    await place(1, 2);
    await expect(outbox.idle({ signal: controller.signal })).rejects.toThrow(/waiting for the group mail/);
    await turn();
    await expect(outbox.settle()).rejects.toBe(boom);
    expect(got).toEqual([1]);
  });

  test('a handler that calls it is told so, instead of waiting for itself', async () => {
    const { outbox, place } = await start({ handle: () => outbox.settle() });
    await place(1);
    await expect(outbox.settle()).rejects.toThrow(/called by a group's handler/);
  });

  test('a timeout fails the delivery, and the handler that hangs holds up no later call', async () => {
    jest.useFakeTimers();
    const started = gate();
    const handle = (event) => deliveryOf(event).attempt === 1 && (started.open(), gate().opened);
    const { outbox, place, got } = await start({ handle, group: { inbox: true } });
    await place(1);
    const settling = outbox.settle();
    await started.opened;
    jest.advanceTimersByTime(300_000);
    await expect(settling).rejects.toMatchObject({ code: 'TYPEMUX_TIMEOUT' });
    await outbox.advance(1000);
    expect(got).toEqual([1]);
  });

  test('an event waits for the consumer that handles its type', async () => {
    const warnings = captureWarningCodes();
    const { outbox, bus, place, got } = await start();
    const other = createEventBus({ outbox });
    const paid = [];
    other.group('mail').on(Paid, ({ n }) => paid.push(n));
    await other.start();
    await Promise.all([place(1, 2), bus.publishAsync(new Paid(3))]);
    await outbox.settle();
    expect({ got, paid, warnings }).toEqual({ got: [1, 2], paid: [3], warnings: [] });

    await other.close();
    await bus.publishAsync(new Paid(4));
    await outbox.advance(5000);
    expect({ warnings, backlog: (await outbox.stats()).mail.backlog }).toEqual({
      warnings: ['TYPEMUX_UNHANDLED_TYPE'],
      backlog: 1,
    });
  });
});

describe('advance', () => {
  test('each retry comes at its earliest time, up to an hour apart, and then the event is a dead letter', async () => {
    const { outbox, place, errors } = await start({
      handle: throwing(boom),
      group: { retries: 3, retryDelaySeconds: 1000 },
    });
    await place(1);
    const attempts = [];
    for (const ms of [0, 999_999, 1, 1_999_999, 1, 3_599_999, 1, 30 * 86_400_000, 365 * 86_400_000]) {
      await outbox.advance(ms, allow);
      attempts.push(errors.length);
    }
    expect(attempts).toEqual([1, 1, 2, 2, 3, 3, 4, 4, 4]);
    expect(await outbox.deadLetters('mail')).toMatchObject([{ attempts: 4, cause: { message: 'boom' } }]);
  });

  test('one call passes through every retry, and still rejects', async () => {
    const handle = (event) => deliveryOf(event).attempt < 4 && Promise.reject(boom);
    const { outbox, place, got } = await start({ handle });
    await place(1);
    await expect(outbox.advance(3_600_000)).rejects.toBe(boom);
    expect(got).toEqual([1]);
  });

  test("an inbox's marks and the receipts expire", async () => {
    const { outbox, got } = await start({ group: { inbox: { keepSeconds: 60 } } });
    const event = { specversion: '1.0', id: '1', source: '/other', type: 'placed', data: { n: 1 } };
    const stored = [];
    for (const ms of [7 * 86_400_000, 1, 0]) {
      stored.push((await outbox.receive(event)).stored);
      await outbox.advance(ms);
    }
    expect({ stored, got }).toEqual({ stored: [1, 0, 1], got: [1, 1] });
  });

  test("one outbox's retry never arrives in another", async () => {
    const first = await start({ handle: throwing(boom) });
    await first.place(1);
    await first.outbox.settle(allow);
    const second = await start();
    await second.outbox.advance(3_600_000);
    expect({ first: first.errors, second: second.got }).toEqual({ first: [boom], second: [] });
  });
});

describe('transactions', () => {
  const fake = { rows: [] };

  test.each([
    ['none', undefined, undefined],
    ['a fake one', (body) => body(fake), fake],
    ['a fake one with no handle', (body) => body(undefined), undefined],
  ])(
    'with %s, an inbox has its handle and context, and a failure drops its follow-ups',
    async (_, transaction, tx) => {
      const [tenant, seen, paid] = [new AsyncLocalStorage(), [], []];
      const handle = (event) => {
        seen.push([transactionOf(event) === tx, currentTransaction() === tx, tenant.getStore()]);
        publish(new Paid(deliveryOf(event).attempt));
        if (seen.length === 1) throw boom;
      };
      const wire = (bus) => bus.group('ledger').on(Paid, ({ n }) => paid.push([n, tenant.getStore()]));
      const context = { tenantid: tenant };
      const { outbox, bus, place } = await start({
        transaction,
        handle,
        wire,
        context,
        group: { inbox: true },
      });
      await expect(bus.unitOfWork(() => (publish(new Placed(0)), Promise.reject(boom)))).rejects.toBe(boom);
      await tenant.run('acme', place, 1);
      await tenant.run('the test', () => outbox.advance(1000, allow));
      expect({ seen, paid }).toEqual({ seen: Array(2).fill([true, true, 'acme']), paid: [[2, 'acme']] });
    },
  );

  test('an event is invisible until the commit, and gone if the commit fails', async () => {
    let commit;
    const transaction = async (body) => {
      const result = await body(fake);
      await commit.opened;
      return result;
    };
    const { outbox, place, got } = await start({ transaction });
    commit = gate();
    const failing = place(1);
    await outbox.settle();
    commit.fail(boom);
    await expect(failing).rejects.toBe(boom);
    commit = gate();
    const placing = place(2);
    await outbox.settle();
    expect(got).toEqual([]);
    commit.open();
    await placing;
    await outbox.settle();
    expect(got).toEqual([2]);
  });

  test('a transaction that retries stores once, and a nested unit shares the fate of the outer one', async () => {
    const transaction = (body) => body(fake).then(() => body(fake));
    const { outbox, bus, place, got } = await start({ transaction });
    await place(1);
    await expect(bus.unitOfWork(() => place(2).then(throwing(boom)))).rejects.toBe(boom);
    await outbox.settle();
    expect(got).toEqual([1]);
  });

  test('a failed commit of an inbox undoes its mark, and a failed begin uses no attempt', async () => {
    const faults = [undefined, 'begin', 'commit'];
    const transaction = async (body) => {
      const fault = faults.shift();
      if (fault === 'begin') throw boom;
      await body(fake);
      if (fault === 'commit') throw boom;
    };
    const attempts = [];
    const handle = (event) => attempts.push(deliveryOf(event).attempt);
    const { outbox, place } = await start({ transaction, handle, group: { inbox: true } });
    await place(1);
    await expect(outbox.settle()).rejects.toBe(boom);
    expect(attempts).toEqual([]);
    await outbox.advance(60_000, allow);
    expect(attempts).toEqual([1, 2]);
  });

  test('an event of a transaction that commits late goes behind one of its key that has been tried', async () => {
    const slow = gate();
    const handle = (event) => event.n === 2 && deliveryOf(event).attempt === 1 && Promise.reject(boom);
    const { outbox, bus, place, got } = await start({ handle, group: { ordered: true } });
    const late = bus.unitOfWork(() => publish(new Placed(0)), {
      transaction: (body) => body().then(() => slow.opened),
    });
    await turn();
    await place(2, 4);
    await outbox.settle(allow);
    slow.open();
    await late;
    await outbox.advance(1000);
    expect(got).toEqual([2, 0, 4]);
  });

  test('add stores at once with no transaction, and refuses one whose outcome it cannot see', async () => {
    const { outbox, got } = await start();
    await outbox.add([new Placed(1)], undefined);
    await expect(outbox.add([new Placed(2)], fake)).rejects.toThrow(
      /cannot see whether any other transaction commits/,
    );
    const transaction = (body) => body(fake);
    const adding = (n, handle) => unitOfWork(() => outbox.add([new Placed(n)], handle), { transaction });
    await expect(adding(4, undefined)).rejects.toThrow(/the tx of an open unit/);
    await expect(adding(5, { pool: true })).rejects.toThrow(/the tx of an open unit/);
    await adding(6, { executeSql() {} });
    const late = await unitOfWork(() => [turn().then(() => outbox.add([new Placed(3)], fake))], {
      transaction,
    });
    await expect(late[0]).rejects.toThrow(/no open transaction/);
    await outbox.settle();
    expect(got).toEqual([1, 6]);
  });
});

describe('with the rest of a service', () => {
  test('close delivers nothing, and the next bus gets the backlog', async () => {
    const { outbox, bus, place, got } = await start();
    await place(1);
    await bus.close();
    await outbox.settle();
    const next = await start({ outbox });
    await outbox.settle();
    expect({ before: got, after: next.got }).toEqual({ before: [], after: [1] });
  });

  test('close waits for the running delivery, and its signal puts that back with its attempt', async () => {
    const [started, controller] = [gate(), new AbortController()];
    const { outbox, bus, place } = await start({ handle: () => (started.open(), gate().opened) });
    await place(1);
    const settling = outbox.settle(allow);
    await started.opened;
    const closing = bus.close({ signal: controller.signal });
    expect(await isPending(closing)).toBe(true);
    controller.abort();
    await Promise.all([closing, settling]);
    const attempts = [];
    await start({ outbox, handle: (event) => attempts.push(deliveryOf(event).attempt) });
    await outbox.settle();
    expect(attempts).toEqual([1]);
  });

  test('start still reports the mistakes of a set-up', async () => {
    const wire = (bus) => bus.group('ledger', { ordered: true }).on(Paid, () => {});
    await expect(start({ wire })).rejects.toThrow(/ordered, but Paid has no key/);
  });

  test('a Recorder on the bus has the whole flow, and its failures', async () => {
    const wire = (bus) => bus.group('ledger').on(Paid, throwing(boom));
    const { outbox, bus, place } = await start({ handle: ({ n }) => publish(new Paid(n)), wire });
    const recorder = Recorder.attach(bus);
    await place(1);
    await outbox.settle(allow);
    expect(recorder.events).toStrictEqual([new Placed(1), new Paid(1)]);
    expect(recorder.failures).toMatchObject([{ error: boom, handlerName: 'typemux/ledger' }]);
  });

  test('a sender gets the stored text, and a receiver is refused', async () => {
    const { outbox, place } = await start();
    const { startSender, startReceiver } = outboxInternalsOf(outbox, 'test');
    const send = jest.fn().mockRejectedValueOnce(boom).mockResolvedValue();
    await startSender({
      caller: 'test',
      kind: 'to-test',
      name: 'broker',
      types: [Placed],
      onError() {},
      send,
    });
    await place(1);
    await expect(outbox.advance(1000)).rejects.toBe(boom);
    expect(send.mock.calls.map(([{ text }]) => JSON.parse(text).data)).toEqual([{ n: 1 }, { n: 1 }]);
    await expect(startReceiver({ caller: 'receiveFromNats' })).rejects.toThrow(
      /Give the events to outbox.receive/,
    );
  });
});

test('wrong arguments are refused', async () => {
  expect(() => createTestOutbox()).toThrow(/an options object/);
  expect(() => createTestOutbox({})).toThrow(/createTestOutbox\(\) needs an EventRegistry/);
  expect(() => createTestOutbox({ registry, boss: {} })).toThrow(/no option "boss"/);
  const { settle, advance } = createTestOutbox({ registry });
  await expect(settle({ allowFailure: true })).rejects.toThrow(/no option "allowFailure"/);
  await expect(settle({ allowFailures: 'no' })).rejects.toThrow(/true or false/);
  for (const ms of [-1, NaN, Infinity, '1000', undefined, allow])
    await expect(advance(ms)).rejects.toThrow(/a number of milliseconds/);
});
