import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import Emittery from 'emittery';
import mitt from 'mitt';
import { publishAsync, TypeMux } from 'typemux';
import { fromMitt, toMitt } from 'typemux/mitt';
import { instrument } from 'typemux/otel';
import { EventLoop, onBatch, Sources } from 'typemux/runtime';
import { harness, Placed, startBoss } from './outbox/setup.js';
import { gate, turn, until } from './support/async.js';
import { drivers } from './support/drivers.js';
import { noticesOf } from './support/observe.js';
import { telemetry } from './support/telemetry.js';

// The contract of every part that attaches to a mux: no crash, no hang and no silent loss. Jest fails a test on an
// uncaught exception or an unhandled rejection.

let database, boss;
let groups = 0;
beforeAll(async () => {
  database = drivers.PGlite();
  boss = await startBoss(database);
});
afterAll(() => boss.stop().then(() => database.close()));

/** Each part carries events to `handle`. It gives `send`, and may give `kept`, which counts events stored for later. */
const parts = {
  stream(mux, handle, report) {
    const stream = mux.stream(Placed, { capacity: 1 });
    void (async () => {
      for await (const event of stream) await (async () => handle(event))().catch(report);
    })();
    return { send: (event) => mux.publishAsync(event) };
  },
  batch(mux, handle) {
    onBatch(mux, Placed, ([event]) => handle(event), { maxSize: 1 });
    return { send: (event) => mux.publish(event) };
  },
  source(mux, handle) {
    mux.on(Placed, handle);
    const sources = new Sources(mux);
    const send = (event) =>
      sources.add(`s${event.n}`, () => publishAsync(event, { mode: 'isolated' }), { start: true });
    return { send };
  },
  'source on a loop'(mux, handle) {
    mux.on(Placed, handle);
    const loop = new EventLoop(mux);
    const sources = new Sources(loop);
    void loop.run();
    const send = (event) =>
      sources.add(`s${event.n}`, () => publishAsync(event, { mode: 'isolated' }), { start: true });
    return { send };
  },
  loop(mux, handle) {
    mux.on(Placed, handle);
    const loop = new EventLoop(mux);
    void loop.run();
    return { send: (event) => loop.publishAsync(event, { mode: 'isolated' }) };
  },
  fromMitt(mux, handle) {
    mux.on(Placed, handle);
    const emitter = mitt();
    fromMitt(emitter, mux, { placed: (event) => event });
    return { send: (event) => emitter.emit('placed', event), neverThrows: true };
  },
  toMitt(mux, handle) {
    const emitter = new Emittery();
    emitter.on('placed', handle);
    toMitt(mux, emitter, { placed: Placed });
    return { send: (event) => mux.publish(event) };
  },
  tracing(mux, handle) {
    instrument(mux, telemetry().providers);
    mux.on(Placed, handle);
    return { send: (event) => mux.publish(event) };
  },
  async consumer(mux, handle) {
    const [{ outbox, commit, stats }, group] = [harness(database, boss), `group${++groups}`];
    mux.on(Placed, handle);
    await outbox.consume(group, mux, { retries: 0, concurrency: 1 });
    return { send: commit, kept: async () => (await stats(group)).backlog };
  },
};

describe.each(Object.keys(parts))('%s', (name) => {
  describe.each([
    ['a root', (root) => [root, root]],
    ['a child that is closed', (root) => [root.child('a'), root.child('a')]],
    ['a child whose root is closed', (root) => [new TypeMux({ parent: root }), root]],
  ])('on %s', (_, muxesOf) => {
    async function setUp(handle) {
      const root = new TypeMux();
      const [mux, toClose] = muxesOf(root);
      const [errors, dropped] = [noticesOf(root, 'error'), noticesOf(root, 'dropped')];
      const part = await parts[name](mux, handle, (error) => errors.push({ error }));
      return { ...part, errors, dropped, close: () => toClose.close() };
    }

    test.each([
      ['sync', (fn) => fn],
      ['async', (fn) => (event) => turn().then(() => fn(event))],
    ])('a %s failure is reported once, and the next event is handled', async (_, wrap) => {
      const [failure, handled] = [new Error('failed'), []];
      const { send, errors, close } = await setUp(
        wrap(({ n }) => {
          if (n === 0) throw failure;
          handled.push(n);
        }),
      );
      await send(new Placed(0));
      await until(() => errors.length > 0);
      await send(new Placed(1));
      await until(() => handled.length > 0);
      await close();
      expect([errors.map(({ error }) => error), handled]).toEqual([[failure], [1]]);
    });

    test.each(['succeeds', 'fails'])(
      'closed during work that then %s, it accounts for every event',
      async (outcome) => {
        const [started, resume, handled, refused] = [gate(), gate(), [], []];
        const { send, errors, dropped, close, kept, neverThrows } = await setUp(async ({ n }) => {
          started.open();
          await resume.opened;
          if (outcome === 'fails' && n === 0) throw new Error('failed');
          handled.push(n);
        });
        const attempt = (n) =>
          (async () => send(new Placed(n)))().catch((error) => refused.push(error.message));
        await attempt(0);
        await started.opened;
        const sent = [attempt(1), attempt(2)];
        await turn();
        const closing = close();
        sent.push(attempt(3));
        resume.open();
        await Promise.all([closing, ...sent]);

        const total = async () =>
          handled.length + errors.length + dropped.length + refused.length + ((await kept?.()) ?? 0);
        await until(async () => (await total()) >= 4);
        expect(await total()).toBe(4);
        expect([handled.includes(0), errors.length]).toEqual(outcome === 'fails' ? [false, 1] : [true, 0]);
        expect(handled).not.toContain(3);
        expect(refused.filter((message) => neverThrows || !/closed/i.test(message))).toEqual([]);
      },
    );
  });
});
