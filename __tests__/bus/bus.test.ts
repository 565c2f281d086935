import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, test } from '@jest/globals';
import {
  currentPublisher,
  publish,
  Query,
  Recorder,
  setDefaultPublisher,
  unitOfWork,
  withPublisher,
} from 'typemux';
import { createEventBus } from 'typemux/bus';
import { EventRegistry } from 'typemux/cloudevents';
import { On, subscribe } from 'typemux/decorators';
import { collect, gate, isPending, turn } from '../support/async.js';
import { Ping, Pong } from '../support/events.js';
import { throwing } from '../support/observe.js';
import { publisherContract } from '../support/publisher-contract.js';

// A bus with no outbox.

const boom = new Error('boom');
const ignore = () => {};
const tenant = new AsyncLocalStorage();

publisherContract('A bus', async (body) => {
  const bus = createEventBus();
  const recorder = Recorder.attach(bus);
  await body(bus);
  return recorder.events;
});

publisherContract('A bus with a beforeCommit handler', async (body) => {
  const bus = createEventBus();
  bus.beforeCommit.onAny(turn);
  const recorder = Recorder.attach(bus);
  await body(bus);
  await bus.close();
  return recorder.events;
});

test('it needs no option and no start, and runs beforeCommit, then afterCommit, follow-ups included', async () => {
  const [bus, log] = [createEventBus(), []];
  bus.beforeCommit.onAny((event) => void log.push(`before ${event.constructor.name}`));
  bus.beforeCommit.on(Ping, () => publish(new Pong()));
  bus.afterCommit.onAny((event) => void log.push(`after ${event.constructor.name}`));
  expect(await bus.unitOfWork(() => (publish(new Ping()), 'result'))).toBe('result');
  await bus.publishAsync(new Ping());
  const once = ['before Ping', 'before Pong', 'after Ping', 'after Pong'];
  expect(log).toEqual([...once, ...once]);
});

test('it serves as the default publisher, and a direct publish opens its scope', () => {
  const [bus, scopes] = [createEventBus(), []];
  bus.afterCommit.on(Ping, () => void scopes.push(currentPublisher() === bus));
  bus.publish(new Ping());
  setDefaultPublisher(bus);
  try {
    publish(new Ping());
  } finally {
    setDefaultPublisher(undefined);
  }
  expect(scopes).toEqual([true, true]);
});

test('bus.publish in a unit is held, and a unit of another bus is no part of it', async () => {
  const [one, other] = [createEventBus(), createEventBus()];
  const recorders = [one, other].map((bus) => Recorder.attach(bus));
  const failing = one.unitOfWork(async () => {
    one.publish(new Ping(1));
    other.publish(new Ping(2));
    await other.unitOfWork(() => publish(new Ping(3)));
    throw boom;
  });
  await expect(failing).rejects.toBe(boom);
  expect(recorders.map(({ events }) => events.map(({ n }) => n))).toEqual([[], [2, 3]]);
});

test('its muxes are ordinary ones', async () => {
  class Price extends Query {}
  class Listener {
    got = [];
    @On(Ping)
    note({ n }) {
      this.got.push(n);
    }
  }
  const [bus, listener] = [createEventBus(), new Listener()];
  subscribe(bus.beforeCommit, listener);
  bus.afterCommit.on(Price, () => 7);
  const streamed = collect(bus.afterCommit.stream(Ping));
  await bus.unitOfWork(() => publish(new Ping(1)));
  const price = bus.afterCommit.ask(new Price());
  await bus.close();
  expect({ got: listener.got, streamed: await streamed, price }).toEqual({
    got: [1],
    streamed: [new Ping(1)],
    price: 7,
  });
});

test("an afterCommit handler's failure goes to onError, unless publishAsync is given a mode", async () => {
  const errors = [];
  const bus = createEventBus({ onError: (error) => errors.push(error) });
  bus.afterCommit.on([Ping, Pong], throwing(boom));
  bus.beforeCommit.on(Pong, ignore);
  for (const Event of [Ping, Pong]) {
    await bus.publishAsync(new Event());
    await expect(bus.publishAsync(new Event(), { mode: 'serial' })).rejects.toBe(boom);
  }
  expect(errors).toEqual([boom, boom]);
});

test('beforeCommit handlers that keep publishing are stopped', async () => {
  const bus = createEventBus();
  bus.beforeCommit.on(Ping, () => publish(new Ping()));
  await expect(bus.publishAsync(new Ping())).rejects.toMatchObject({ code: 'TYPEMUX_CASCADE' });
});

test('rollbackIf and waitForHandlers work, and close waits for the handlers', async () => {
  const [bus, handler, got] = [createEventBus(), gate(), []];
  bus.beforeCommit.on(Ping, ({ n }) => void got.push(n));
  bus.afterCommit.on(Ping, () => handler.opened);
  await bus.unitOfWork(() => publish(new Ping(1)), { rollbackIf: () => true });
  await bus.unitOfWork(() => publish(new Ping(2)), { waitForHandlers: false });
  const closing = bus.close();
  expect({ got, isWaiting: await isPending(closing) }).toEqual({ got: [2], isWaiting: true });
  handler.open();
  await closing;
});

test('at most 100,000 events wait for a unit of their own', async () => {
  const [bus, first] = [createEventBus({ onError: ignore }), gate()];
  bus.beforeCommit.on(Ping, () => first.opened);
  const event = new Ping();
  for (let i = 0; i < 100_000; i++) bus.publish(event);
  expect(() => bus.publish(event)).toThrow(/100000 events .* Await publishAsync/);
});

describe('context', () => {
  function watched(entry = tenant) {
    const [seen, errors] = [[], []];
    const bus = createEventBus({ context: { tenantid: entry }, onError: (error) => errors.push(error) });
    bus.beforeCommit.on(Ping, () => void seen.push(`before ${tenant.getStore()}`));
    bus.afterCommit.on(Ping, () => void seen.push(`after ${tenant.getStore()}`));
    return { bus, seen, errors };
  }

  test('is read at each publish, also of one instance, and no value gives undefined', async () => {
    const { bus, seen } = watched();
    const [event, names] = [new Ping(), ['a', 'a', undefined, '']];
    const work = () => names.forEach((name) => tenant.run(name, () => publish(event)));
    await tenant.run('admin', () => withPublisher(bus, () => unitOfWork(() => unitOfWork(work))));
    expect(seen).toEqual(['before', 'after'].flatMap((step) => names.map((name) => `${step} ${name}`)));
  });

  test('an adapter of a store that the request changes later gives the value at publish', async () => {
    const [store, seen] = [new AsyncLocalStorage(), []];
    const entry = { getStore: () => store.getStore()?.id, run: (id, fn) => void store.run({ id }, fn) };
    const bus = createEventBus({ context: { tenantid: entry } });
    bus.afterCommit.on(Ping, () => turn().then(() => seen.push(entry.getStore())));
    const request = { id: 'first' };
    await store.run(request, () => bus.unitOfWork(() => publish(new Ping()), { waitForHandlers: false }));
    request.id = 'second';
    await bus.close();
    expect(seen).toEqual(['first']);
  });

  test('a value that is no string fails the publish, and null is no value', async () => {
    const { bus, seen } = watched();
    const inUnit = (value) => tenant.run(value, () => bus.unitOfWork(() => publish(new Ping())));
    await expect(inUnit({ id: 7 })).rejects.toThrow('The context tenantid holds a plain object');
    await inUnit(null);
    expect(seen).toEqual(['before undefined', 'after undefined']);
  });

  test('an adapter that does not call its function is reported', async () => {
    const errors = [];
    const bus = createEventBus({
      context: { a: { getStore: ignore, run: ignore } },
      onError: (e) => errors.push(e.message),
    });
    await bus.unitOfWork(() => publish(new Ping()));
    expect(errors).toEqual([expect.stringContaining('returned before it had called its function')]);
  });

  test('an adapter that calls its function late fails the unit, and runs no handler afterwards', async () => {
    const [calls, got] = [[], []];
    const run = (_, fn) => calls.push(turn().then(fn));
    const bus = createEventBus({ context: { a: { getStore: ignore, run } } });
    bus.beforeCommit.on(Ping, ({ n }) => void got.push(n));
    await expect(bus.unitOfWork(() => publish(new Ping(1)))).rejects.toThrow('before any await');
    await Promise.all(calls);
    expect({ calls: calls.length, got }).toEqual({ calls: 1, got: [] });
  });
});

describe('wrong arguments', () => {
  const registry = new EventRegistry({ source: '/shop' });
  test.each([
    [{ transactions: ignore }, /no option "transactions"/],
    [{ transaction: {} }, /a function as transaction/],
    [{ outbox: 'postgres://' }, /the result of createOutbox/],
    [{ outbox: { registry } }, /URL or a PGlite as outbox.database, but got undefined/],
    [{ outbox: { registry, database: '' } }, /URL or a PGlite/],
    [{ outbox: { registry, database: { query: ignore } } }, /URL or a PGlite/],
    [{ outbox: { database: 'postgres://' } }, /an EventRegistry/],
    [{ outbox: { registry, database: 'postgres://', schema: 'a; drop' } }, /name of pg-boss's schema/],
    [{ context: tenant }, /an object of named entries/],
    [{ context: new Map() }, /an object of named entries/],
    [{ context: { tenantId: tenant } }, /lower-case letters and digits/],
    [{ context: { source: tenant } }, /attribute which typemux writes/],
    [{ context: { partitionkey: tenant } }, /attribute which typemux writes/],
    [{ context: { tenantid: () => 'a' } }, /getStore and run as context.tenantid/],
  ])('createEventBus refuses %p', (options, message) => {
    expect(() => createEventBus(options)).toThrow(message);
  });

  test('a group has one mux and one set of options', () => {
    const bus = createEventBus({ outbox: { registry, database: { exec: ignore } } });
    const mux = bus.group('mail');
    expect(
      [bus.group('mail', { retries: 1 }), bus.group('mail'), bus.group('mail', { retries: 1 })].map(
        (each) => each === mux,
      ),
    ).toEqual([true, true, true]);
    expect(() => bus.group('mail', { retries: 2 })).toThrow('different options');
    expect(() => bus.group('a/b')).toThrow('a group name');
    expect(() => bus.group('b', { order: true })).toThrow('no option "order"');
  });

  test('a bus with no outbox refuses a group at once, since it may never be started', () => {
    const bus = createEventBus();
    expect(() => bus.group('mail')).toThrow('mail needs an outbox');
    expect(() => bus.outbox).toThrow('has no outbox');
  });
});
