import { expect, jest, test } from '@jest/globals';
import { MuxClosedError, TypeMux } from 'typemux';
import { gate, isPending } from '../support/async.js';
import { Ping, Pong } from '../support/events.js';
import { noticesOf, throwing } from '../support/observe.js';
import { runScript } from '../support/process.js';

test('one path is one mux, and a path has no empty part', () => {
  const root = new TypeMux();
  expect(root.child('a.b')).toBe(root.child('a').child('b'));
  expect(root.child('__proto__')).toBeInstanceOf(TypeMux);
  for (const path of ['', 'a..b', '.a', undefined]) expect(() => root.child(path)).toThrow(/a dotted path/);
});

test("an event reaches its mux's handlers, then each ancestor's, and never a sibling's or a child's", () => {
  const root = new TypeMux();
  const ran = [];
  root.on(Ping, () => ran.push('root'), { name: 'root', priority: 9 });
  for (const name of ['a', 'a.b', 'a.c', 'a.b.d']) root.child(name).on(Ping, () => ran.push(name), { name });
  root.child('a.b').publish(new Ping());
  expect(ran).toEqual(['a.b', 'a', 'root']);
  expect(root.child('a.b').handlerNames(Ping)).toEqual(ran);
});

test("a child follows its parent's changes, but not for the event in flight", () => {
  const parent = new TypeMux();
  const child = new TypeMux({ parent });
  const added = jest.fn();
  child.once(Ping, () => parent.on(Ping, added));
  child.publish(new Ping(1));
  child.publish(new Ping(2));
  parent.off(Ping, added);
  child.publish(new Ping(3));
  expect({ calls: added.mock.calls, wanted: child.wants(Ping) }).toEqual({
    calls: [[new Ping(2)]],
    wanted: false,
  });
});

test("children use their ancestors' interceptors, which see the origin", () => {
  const root = new TypeMux();
  const log = [];
  root.child('a').use((_, next) => log.push('a') && next());
  root.use(({ origin }, next) => log.push(`root:${origin}`) && next());
  root.on(Ping, () => {});
  for (const mux of [root.child('a.b'), new TypeMux({ parent: root.child('a') }), root])
    mux.publish(new Ping());
  expect(log).toEqual(['root:a.b', 'a', 'root:a', 'a', 'root:']);
});

test('notices bubble, and an event that only a parent handles is handled', () => {
  const root = new TypeMux();
  const [errors, own, unhandled] = [
    noticesOf(root, 'error'),
    noticesOf(root.child('a'), 'error'),
    noticesOf(root, 'unhandled'),
  ];
  root.on(Ping, throwing('no'));
  root.child('a.b').publish(new Ping());
  root.child('a.b').publish(new Pong());
  expect({ errors: errors.length, own: own.length, unhandled }).toStrictEqual({
    errors: 1,
    own: 1,
    unhandled: [{ event: new Pong() }],
  });
});

test('closing a mux closes its children and waits for them, and leaves its parent open', async () => {
  const root = new TypeMux();
  const children = [root.child('a.b'), new TypeMux({ parent: root.child('a') })];
  const slow = gate();
  children[1].on(Ping, () => slow.opened);
  children[1].publish(new Ping());
  const closing = root.child('a').close();
  for (const child of children) expect(() => child.publish(new Ping())).toThrow(MuxClosedError);
  expect(await isPending(Promise.race([closing, root.drain()]))).toBe(true);
  slow.open();
  await closing;
  root.publish(new Ping());
});

test('a parent does not keep an unnamed child alive', async () => {
  const { stdout } = await runScript(
    `import { TypeMux } from 'typemux';
    class Ping {}
    const parent = new TypeMux();
    const refs = await (async () => {
      const [child, handler] = [new TypeMux({ parent }), async () => {}];
      child.on(Ping, handler);
      child.stream(Ping).unsubscribe();
      await child.publishAsync(new Ping());
      return [new WeakRef(child), new WeakRef(handler)];
    })();
    await new Promise(setImmediate);
    gc();
    console.log(refs.map((ref) => ref.deref() === undefined).join(), parent.wants(Ping));`,
    { flags: ['--expose-gc'] },
  );
  expect(stdout).toBe('true,true false\n');
});
