import { expect, jest, test } from '@jest/globals';
import { Recorder, StoppableEvent, TypeMux } from 'typemux';
import { collect } from './support/async.js';

class BeforeSave extends StoppableEvent {
  text = 'draft';
}

test.each([
  ['publish', (mux, event) => mux.publish(event)],
  ...['serial', 'parallel', 'isolated'].map((mode) => [
    mode,
    (mux, event) => mux.publishAsync(event, { mode }),
  ]),
])("%s: stop skips the remaining handlers and streams, parents' too, but not a recorder", async (_, send) => {
  const root = new TypeMux();
  const later = jest.fn();
  const [recorder, stream] = [Recorder.attach(root), root.stream(BeforeSave)];
  root.on(BeforeSave, later, { priority: 9 });
  root.child('a').on(BeforeSave, (event) => (event.text = 'changed'));
  root.child('a').on(BeforeSave, (event) => [event.stop('first'), event.stop('second')]);
  root.child('a').on(BeforeSave, later);
  const event = new BeforeSave();
  await send(root.child('a'), event);
  await root.close();
  expect({ stopped: event.stopped, stopReason: event.stopReason, text: event.text }).toEqual({
    stopped: true,
    stopReason: 'first',
    text: 'changed',
  });
  expect({
    laterCalls: later.mock.calls,
    streamed: await collect(stream),
    recorded: recorder.events,
  }).toEqual({ laterCalls: [], streamed: [], recorded: [event] });
});

test('a frozen event can be stopped, and a plain field named stopped stops nothing', () => {
  class Engine {
    stopped = true;
  }
  const mux = new TypeMux();
  const handler = jest.fn((event) => event.stop?.());
  mux.onAny(handler);
  const frozen = Object.freeze(new BeforeSave());
  expect(frozen.stopped).toBe(false);
  mux.publish(frozen);
  mux.publish(new Engine());
  expect({ stopped: frozen.stopped, calls: handler.mock.calls.length }).toEqual({ stopped: true, calls: 2 });
});

test('a proxied event stops, whether through the proxy or its target', () => {
  class Saving extends StoppableEvent {}
  for (const throughProxy of [true, false]) {
    const [mux, target, later] = [new TypeMux(), new Saving(), jest.fn()];
    const proxy = new Proxy(target, {});
    mux.on(Saving, () => (throughProxy ? proxy : target).stop('no'));
    mux.on(Saving, later);
    mux.publish(proxy);
    expect({ stopped: proxy.stopped, stopReason: target.stopReason, laterCalls: later.mock.calls }).toEqual({
      stopped: true,
      stopReason: 'no',
      laterCalls: [],
    });
  }
});
