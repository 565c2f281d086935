import { describe, expect, test } from '@jest/globals';
import { publish, Recorder, TypeMux, unitOfWork, withPublisher } from 'typemux';
import { createEventBus } from 'typemux/bus';
import { causality, EventRegistry } from 'typemux/cloudevents';
import { EventLoop } from 'typemux/runtime';
import { createTestOutbox } from 'typemux/testing';
import { Ping, Pong } from '../support/events.js';
import { captureStderr, noticesOf } from '../support/observe.js';
import { runScript } from '../support/process.js';

const fail = async (event) => {
  await Promise.resolve();
  throw new Error(`no ${event.n}`);
};
const messagesOf = (recorder) => recorder.failures.map(({ error }) => error.message);

function failingMux() {
  const mux = new TypeMux();
  mux.on(Ping, fail, { name: 'mailer' });
  return { mux, notices: noticesOf(mux, 'error') };
}

describe('with forwardTo, failures has those of the forwarded events', () => {
  test.each([
    ['a mux', (mux) => mux],
    ['a child', (mux) => mux.child('a')],
    ['another recorder', (mux) => new Recorder({ forwardTo: mux })],
    ["a user's publisher", (mux) => ({ publish: (event) => mux.publish(event) })],
  ])('through %s, and no others', async (_, targetOf) => {
    const { mux, notices } = failingMux();
    const [one, other] = [1, 2].map(() => new Recorder({ forwardTo: targetOf(mux) }));
    withPublisher(one, publish, new Ping(1));
    await withPublisher(other, unitOfWork, () => publish(new Ping(2)));
    mux.publish(new Ping(3));
    await mux.drain();
    expect({ one: messagesOf(one), other: messagesOf(other), notices: notices.length }).toEqual({
      one: ['no 1'],
      other: ['no 2'],
      notices: 3,
    });
  });

  test('through an event loop', async () => {
    const { mux } = failingMux();
    const loop = new EventLoop(mux);
    const [one, other] = [1, 2].map(() => new Recorder({ forwardTo: loop }));
    await one.publishAsync(new Ping(1), { mode: 'isolated' });
    await withPublisher(other, unitOfWork, () => publish(new Ping(2)));
    loop.enqueue(() => loop.exit());
    await loop.run();
    expect([one, other].map(messagesOf)).toEqual([['no 1'], ['no 2']]);
  });

  test('and those of follow-up events behind an event loop, with causality()', async () => {
    const { mux } = failingMux();
    mux.use(causality());
    mux.on(Pong, () => mux.publish(new Ping(7)));
    const loop = new EventLoop(mux);
    const [one, other] = [1, 2].map(() => new Recorder({ forwardTo: loop }));
    one.publish(new Pong());
    loop.enqueue(() => loop.exit());
    await loop.run();
    await mux.drain();
    expect([one, other].map(messagesOf)).toEqual([['no 7'], []]);
  });

  test("through a bus's groups, and with causality() those of their follow-up events", async () => {
    const registry = new EventRegistry({ source: '/shop' })
      .add(Ping, { type: 'ping' })
      .add(Pong, { type: 'pong' });
    const outbox = createTestOutbox({ registry });
    const bus = createEventBus({ outbox, configure: (mux) => mux.use(causality()), onError: () => {} });
    bus.group('relay').on(Pong, () => publish(new Ping(7)));
    bus.group('mail').on(Ping, fail);
    await bus.start();
    const [one, other] = [1, 2].map(() => new Recorder({ forwardTo: bus }));
    await withPublisher(one, () => bus.unitOfWork(() => publish(new Ping(1))));
    await other.publishAsync(new Pong());
    await outbox.settle({ allowFailures: true });
    await bus.close();
    expect([one, other].map(messagesOf)).toEqual([['no 1'], ['no 7']]);
  });

  test('through a bus, once each', async () => {
    const bus = createEventBus({ onError: () => {} });
    bus.afterCommit.on(Ping, fail);
    bus.beforeCommit.on(Pong, fail);
    const [one, other] = [1, 2].map(() => new Recorder({ forwardTo: bus }));
    await withPublisher(one, () => bus.unitOfWork(() => publish(new Ping(1))));
    other.publish(Object.assign(new Pong(), { n: 2 }));
    await bus.close();
    expect([one, other].map(messagesOf)).toEqual([['no 1'], ['no 2']]);
  });

  test('when two recorders pass on the same instance', async () => {
    const { mux } = failingMux();
    const [one, other] = [1, 2].map(() => new Recorder({ forwardTo: mux }));
    const shared = new Ping(1);
    one.publish(shared);
    other.publish(shared);
    await mux.drain();
    expect([one, other].map(messagesOf)).toEqual([['no 1'], ['no 1']]);
  });

  test('and those of follow-up events that go straight to the mux', async () => {
    const { mux } = failingMux();
    mux.on(Pong, () => Promise.resolve().then(() => mux.publish(new Ping(7))));
    const [one, other] = [1, 2].map(() => new Recorder({ forwardTo: mux }));
    one.publish(new Pong());
    await mux.drain();
    expect([one, other].map(messagesOf)).toEqual([['no 7'], []]);
  });

  test('and those of a decoded copy and its follow-up events', async () => {
    const registry = new EventRegistry({ source: '/shop' }).add(Ping, { type: 'ping' });
    const stored = [];
    const store = { publish: (event) => stored.push(registry.encode(event)) };
    const [one, other] = [1, 2].map(() => new Recorder({ forwardTo: store }));
    const { mux } = failingMux();
    mux.use(causality());
    mux.on(Ping, ({ n }) => n < 10 && mux.publish(new Ping(n * 10)));
    one.publish(new Ping(1));
    other.publish(new Ping(2));
    for (const event of stored) mux.publish(await registry.decode(event));
    await mux.drain();
    expect([one, other].map((recorder) => messagesOf(recorder).sort())).toEqual([
      ['no 1', 'no 10'],
      ['no 2', 'no 20'],
    ]);
  });
});

test('a forwarded failure is still printed, and one that rejects its caller is not kept', async () => {
  const [mux, printed] = [new TypeMux(), captureStderr()];
  mux.on(Ping, fail);
  const recorder = new Recorder({ forwardTo: mux });
  recorder.publish(new Ping(1));
  await expect(recorder.publishAsync(new Ping(2))).rejects.toThrow('no 2');
  await mux.drain();
  expect({ kept: messagesOf(recorder), printed: printed.length }).toEqual({ kept: ['no 1'], printed: 1 });
});

test('failures throws for a mux of another version, whose failures are out of sight', () => {
  const old = { publish() {}, [Symbol.for('typemux.version')]: { kind: 'mux', version: '0.2.0' } };
  expect(() => new Recorder({ forwardTo: old }).failures).toThrow(/typemux 0.2.0.*one version only/);
});

test('a long-lived mux does not keep a forwarding recorder alive', async () => {
  const { stdout, stderr } = await runScript(
    `import { setImmediate } from 'node:timers/promises';
    import { Recorder, TypeMux } from 'typemux';
    class Ping {}
    const mux = new TypeMux();
    mux.on(Ping, async () => {});
    const recorder = new WeakRef(new Recorder({ forwardTo: mux }));
    recorder.deref().publish(new Ping());
    await setImmediate();
    gc();
    console.log(recorder.deref() ? 'kept' : 'collected', mux.wants(Ping));`,
    { flags: ['--expose-gc'] },
  );
  expect({ stdout, stderr }).toEqual({ stdout: 'collected true\n', stderr: '' });
});

describe('waitFor', () => {
  test('names the failures when it times out', async () => {
    const { mux } = failingMux();
    const [forwarding, attached] = [new Recorder({ forwardTo: mux }), Recorder.attach(mux)];
    forwarding.publish(new Ping(1));
    await mux.drain();
    for (const recorder of [forwarding, attached]) {
      await expect(recorder.waitFor(Pong, { timeoutMs: 0 })).rejects.toThrow(
        /1\. Ping { n: 1 }\nFailures:\n {2}mailer failed on Ping: Error: no 1$/,
      );
    }
  });

  test('refuses a where that gives a promise, for past and future events', async () => {
    const recorder = new Recorder();
    const where = () => Promise.reject(new Error('never awaited'));
    await expect(recorder.waitFor(Ping, { where: async () => false })).rejects.toThrow(/Remove async/);
    const future = recorder.waitFor(Ping, { where });
    recorder.publish(new Ping());
    await expect(future).rejects.toThrow(/returns a promise/);
    await expect(recorder.waitFor(Ping, { where })).rejects.toThrow(/returns a promise/);
  });
});

test("after a unit of a bus, a forwarding recorder has the afterCommit handlers' follow-ups, and their failures", async () => {
  const outbox = createTestOutbox({
    registry: new EventRegistry({ source: '/t' }).add(Pong, { type: 'pong' }),
  });
  const bus = createEventBus({ outbox, onError() {} });
  bus.afterCommit.on(Ping, () => publish(new Pong()));
  bus.group('mail').on(Pong, fail);
  await bus.start();
  const recorder = new Recorder({ forwardTo: bus });
  await withPublisher(recorder, () => bus.unitOfWork(() => publish(new Ping())));
  await outbox.settle({ allowFailures: true });
  expect({ events: recorder.events, failed: recorder.failures.map(({ event }) => event) }).toEqual({
    events: [new Ping(), new Pong()],
    failed: [new Pong()],
  });
});

test.each(['single', 'ofType'])('%s refuses fields, which it would ignore', (method) => {
  const recorder = new Recorder();
  recorder.publish(new Ping(1));
  expect(() => recorder[method](Ping, { n: 2 })).toThrow(/needs only a class/);
  expect([Ping].flatMap(recorder[method], recorder)).toEqual([new Ping(1)]);
});
