// The jobs of well-known event systems, each done with the public API alone.
import { once } from 'node:events';
import { expect, test } from '@jest/globals';
import mitt from 'mitt';
import {
  publish,
  publishAsync,
  publishLazy,
  Query,
  Recorder,
  StoppableEvent,
  TypeMux,
  withPublisher,
} from 'typemux';
import { fromMitt, toMitt } from 'typemux/mitt';
import { AfterEvent, BeforeEvent, EventLoop, Exit, Init, onBatch, Sources } from 'typemux/runtime';
import { collect, gate, isPending, turn } from './support/async.js';
import { Ping, Pong } from './support/events.js';
import { noticesOf } from './support/observe.js';

test('go-ethereum TypeMux: one stream for several classes, a blocked publisher released, close', async () => {
  const mux = new TypeMux();
  const [all, stalled] = [mux.stream([Ping, Pong]), mux.stream([Ping, Pong], { capacity: 1 })];
  await mux.publishAsync(new Ping());
  const posting = mux.publishAsync(new Pong());
  expect(await isPending(posting)).toBe(true);
  stalled.unsubscribe();
  await posting;
  await mux.close();
  await mux.close();
  expect(await collect(all)).toStrictEqual([new Ping(), new Pong()]);
});

test('Caddy: bubbling by dotted origin, abort with a reason, handlers that add data', async () => {
  class CertObtaining extends StoppableEvent {
    data = {};
  }
  const mux = new TypeMux();
  const seen = [];
  mux.use(({ origin, handlerName }, next) => seen.push(`${handlerName} from ${origin}`) && next());
  mux.child('tls.acme').on(CertObtaining, ({ data }) => (data.issuer = 'acme'), { name: 'tag' });
  mux
    .child('tls')
    .on(CertObtaining, (event) => event.stop(`${event.data.issuer} is banned`), { name: 'policy' });
  mux.on(CertObtaining, () => {}, { name: 'global' });
  const event = new CertObtaining();
  await mux.child('tls.acme').publishAsync(event);
  expect({ stopReason: event.stopReason, seen }).toEqual({
    stopReason: 'acme is banned',
    seen: ['tag from tls.acme', 'policy from tls.acme'],
  });
});

test('Inbucket: named listeners, the first answer before, parallel listeners after, a test that waits', async () => {
  class MayAccept extends Query<boolean> {}
  class Stored {}
  const mux = new TypeMux();
  const recorder = Recorder.attach(mux);
  mux.on(MayAccept, () => false, { name: 'lua' });
  mux.on(MayAccept, () => undefined, { name: 'lua' });
  mux.on(MayAccept, () => true, { name: 'default' });
  const indexed = gate();
  mux.on(Stored, () => indexed.opened.then(() => mux.publish(new Pong())));
  mux.on(Stored, indexed.open);
  expect(mux.ask(new MayAccept())).toBe(true);
  await Promise.all([recorder.waitFor(Pong), mux.publishAsync(new Stored(), { mode: 'parallel' })]);
});

test('glocbus: described sources that start and stop, and a slow subscriber that harms nobody', async () => {
  const mux = new TypeMux();
  const [sources, sent] = [new Sources(mux), gate()];
  const sensor = async (signal) => {
    for (let n = 0; n < 50; n++) await publishAsync(new Ping(n));
    sent.open();
    await once(signal, 'abort');
  };
  sources.add('sensor', sensor, { description: 'the attic sensor' });
  const slow = sources.stream('sensor', Ping, { capacity: 2, overflow: 'drop-oldest' });
  const quick = collect(sources.stream('sensor', Ping, { capacity: 2 }));
  sources.start('sensor');
  await sent.opened;
  expect(sources.list()).toEqual([{ id: 'sensor', description: 'the attic sensor', running: true }]);
  await sources.stop('sensor');
  expect({ quick: (await quick).length, slow: await collect(slow), dropped: slow.dropped }).toEqual({
    quick: 50,
    slow: [new Ping(48), new Ping(49)],
    dropped: 48,
  });
});

test('devnw event: fan-in, separate event and error streams, events built only when wanted', async () => {
  const [left, right, mux] = [new TypeMux(), new TypeMux(), new TypeMux()];
  const sources = new Sources(mux);
  const [events, errors] = [mux.stream(Ping), mux.stream(Error)];
  sources.add('left', left.stream([Ping, Error]), { start: true });
  sources.add('right', right.stream([Ping, Error]), { start: true });
  const ended = ['left', 'right'].map((id) => collect(sources.stream(id, Pong)));
  const built = [];
  for (const type of [Ping, Pong])
    withPublisher(left, publishLazy, type, () => built.push(type) && new type());
  right.publish(new RangeError('hot'));
  right.publish(new Ping(2));
  await Promise.all([left.close(), right.close(), ...ended]);
  await mux.close();
  expect({ built, events: await collect(events), errors: await collect(errors) }).toEqual({
    built: [Ping],
    events: [new Ping(), new Ping(2)],
    errors: [new RangeError('hot')],
  });
});

test('eve and rasa: phases, async providers, answers from all listeners, plugin state', async () => {
  class Render {}
  class StatusParts extends Query<string> {}
  class Count {
    total = 0;
  }
  const mux = new TypeMux();
  const loop = new EventLoop(mux, { phases: [Render] });
  const log = [];
  mux.on([Init, BeforeEvent, AfterEvent, Exit], (event) => log.push(event.constructor.name));
  mux.on(Init, () => loop.spawn(() => turn().then(() => new Ping(7))));
  mux.on(Ping, ({ n }) => [(loop.state(Count).total += n), loop.exit()]);
  mux.on(StatusParts, () => 'total');
  mux.on(StatusParts, () => String(loop.state(Count).total));
  mux.on(Render, () => log.push(mux.askAll(new StatusParts()).join(' ')));
  await loop.run();
  expect(log).toEqual(['Init', 'total 0', 'BeforeEvent', 'AfterEvent', 'total 7', 'Exit']);
});

test('vgrep: fall through until one handles it, suspend, exit', async () => {
  class Key extends StoppableEvent {
    constructor(readonly key) {
      super();
    }
  }
  const mux = new TypeMux();
  const loop = new EventLoop(mux);
  const log = [];
  const bind = (key, act) => mux.on(Key, (event) => event.key === key && (event.stop(), act()));
  bind('e', () => loop.suspend(() => turn().then(() => log.push('edited'))));
  bind('q', () => loop.exit());
  mux.on(Key, ({ key }) => log.push(`unbound ${key}`));
  for (const key of 'exq') loop.publish(new Key(key));
  await loop.run();
  expect(log).toEqual(['edited', 'unbound x']);
});

test('vidar: immediate hooks, batched hooks, hooks that restart on new input', async () => {
  class Highlighted extends Ping {}
  class Typed {}
  const mux = new TypeMux();
  const [log, parsing] = [[], gate()];
  mux.on(Typed, () => log.push('cursor'));
  onBatch(mux, Typed, (edits) => log.push(`saved ${edits.length}`), { quietMs: Infinity });
  const highlight = async (edits, signal) => {
    parsing.open();
    if (edits.length === 1) await once(signal, 'abort');
    publish(new Highlighted(edits.length));
  };
  onBatch(mux, Typed, highlight, { restart: true });
  mux.on(Highlighted, ({ n }) => log.push(`highlighted ${n}`));
  mux.publish(new Typed());
  await parsing.opened;
  mux.publish(new Typed());
  await mux.drain();
  expect(log).toEqual(['cursor', 'cursor', 'saved 2', 'highlighted 2']);
});

test('Yoopta, Fresh and Revolvapp: string keys, listing, debounce and throttle, mutable events, plugins', async () => {
  class Paste extends StoppableEvent {
    constructor(public html) {
      super();
    }
  }
  const [emitter, mux, plugin, log] = [mitt(), new TypeMux(), new AbortController(), []];
  const dropped = noticesOf(mux, 'dropped');
  fromMitt(emitter, mux, { paste: (html) => new Paste(html) });
  mux.on(Paste, (event) => (event.html = event.html.trim()), { name: 'trim', signal: plugin.signal });
  mux.on(Paste, (event) => event.html === '' && event.stop(), { name: 'skip empty', signal: plugin.signal });
  mux.once(Paste, () => log.push('first paste'), { name: 'hint' });
  expect(mux.handlerNames(Paste)).toEqual(['trim', 'skip empty', 'hint']);
  toMitt(mux, emitter, { pasted: Paste });
  emitter.on('pasted', ({ html }) => log.push(`[${html}]`));
  const [debounced, throttled] = [gate(), gate()];
  onBatch(mux, Paste, debounced.open, { quietMs: 5 });
  onBatch(mux, Paste, throttled.open, { maxWaitMs: 5 });

  for (const html of [' ', ' a ']) emitter.emit('paste', html);
  plugin.abort();
  emitter.emit('paste', ' b ');
  emitter.off('pasted');
  emitter.emit('paste', 'c');
  expect({ log, dropped }).toEqual({ log: ['first paste', '[a]', '[ b ]'], dropped: [] });
  expect({ debounced: (await debounced.opened).length, throttled: (await throttled.opened).length }).toEqual({
    debounced: 3,
    throttled: 3,
  });
});
