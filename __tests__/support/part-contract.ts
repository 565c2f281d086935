import { describe, expect, test } from '@jest/globals';
import { TypeMux } from 'typemux';
import { gate, turn, until } from './async.js';
import { Ping } from './events.js';
import { noticesOf } from './observe.js';

/**
 * What every part that attaches to a mux promises: no crash, no hang and no silent loss. Jest fails a test on an
 * uncaught exception or an unhandled rejection.
 *
 * `attach(mux, handle, report)` makes the part carry events to `handle`. It gives `send`, and may give `kept`, which
 * counts the events that are stored for later.
 */
export function partContract(name, attach, Event = Ping) {
  describe.each([
    ['a root', (root) => [root, root]],
    ['a child that is closed', (root) => [root.child('a'), root.child('a')]],
    ['a child whose root is closed', (root) => [new TypeMux({ parent: root }), root]],
  ])(`${name} on %s`, (_, muxesOf) => {
    async function setUp(handle) {
      const root = new TypeMux();
      const [mux, toClose] = muxesOf(root);
      const [errors, dropped] = [noticesOf(root, 'error'), noticesOf(root, 'dropped')];
      const part = await attach(mux, handle, (error) => errors.push({ error }));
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
      await send(new Event(0));
      await until(() => errors.length > 0);
      await send(new Event(1));
      await until(() => handled.length > 0);
      await close();
      expect({ errors: errors.map(({ error }) => error), handled }).toEqual({
        errors: [failure],
        handled: [1],
      });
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
          (async () => send(new Event(n)))().catch((error) => refused.push(error.message));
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
        expect({ firstHandled: handled.includes(0), errors: errors.length }).toEqual(
          outcome === 'fails' ? { firstHandled: false, errors: 1 } : { firstHandled: true, errors: 0 },
        );
        expect(handled).not.toContain(3);
        expect(refused.filter((message) => neverThrows || !/closed/i.test(message))).toEqual([]);
      },
    );
  });
}
