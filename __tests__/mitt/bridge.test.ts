import { EventEmitter } from 'node:events';
import Emittery from 'emittery';
import { describe, expect, jest, test } from '@jest/globals';
import EventEmitter3 from 'eventemitter3';
import mitt from 'mitt';
import { publish, Recorder, TypeMux, withPublisher } from 'typemux';
import { fromMitt, toMitt } from 'typemux/mitt';
import { EventLoop } from 'typemux/runtime';
import { turn } from '../support/async.js';
import { Ping, Pong } from '../support/events.js';
import { captureWarningCodes, noticesOf } from '../support/observe.js';

const toPing = { ping: ({ n }) => new Ping(n) };

describe.each([
  ['mitt', () => mitt()],
  ['EventEmitter3', () => new EventEmitter3()],
  ["Node's emitter", () => new EventEmitter()],
])('the bridge with %s', (_, create) => {
  function setUp() {
    const [emitter, mux, heard] = [create(), new TypeMux(), []];
    emitter.on('ping', ({ n }) => heard.push(n));
    const recorder = Recorder.attach(mux);
    return { emitter, mux, heard, recorder, published: () => recorder.ofType(Ping).map(({ n }) => n) };
  }

  test('both directions work together with no echo, until unsubscribed', () => {
    const { emitter, mux, heard, published } = setUp();
    const bridges = [fromMitt(emitter, mux, toPing), toMitt(mux, emitter, { ping: Ping })];
    emitter.emit('ping', { n: 1 });
    mux.publish(new Ping(2));
    bridges.forEach((bridge) => bridge.unsubscribe());
    emitter.emit('ping', { n: 3 });
    mux.publish(new Ping(4));
    expect({ heard, published: published() }).toEqual({ heard: [1, 2, 3], published: [1, 2, 4] });
  });

  test('a reply from either side is no echo', () => {
    const { emitter, mux, heard, published } = setUp();
    fromMitt(emitter, mux, toPing);
    toMitt(mux, emitter, { ping: Ping });
    mux.on(Ping, ({ n }) => n === 1 && publish(new Ping(2)));
    emitter.on('ping', ({ n }) => n === 2 && emitter.emit('ping', { n: 3 }));
    emitter.emit('ping', { n: 1 });
    expect({ heard, published: published() }).toEqual({ heard: [1, 2, 3], published: [1, 2, 3] });
  });

  test('there is no echo through a queue', async () => {
    const { emitter, mux, heard, published } = setUp();
    const loop = new EventLoop(mux);
    fromMitt(emitter, loop, toPing);
    toMitt(mux, emitter, { ping: Ping });
    emitter.emit('ping', { n: 1 });
    loop.publish(new Ping(2));
    loop.enqueue(() => loop.enqueue(() => loop.exit()));
    await loop.run();
    expect({ heard, published: published() }).toEqual({ heard: [1, 2], published: [1, 2] });
  });

  test('it can join two muxes', () => {
    const { emitter, mux, published } = setUp();
    const other = new TypeMux();
    const atOther = Recorder.attach(other);
    for (const side of [mux, other]) {
      fromMitt(emitter, side, toPing);
      toMitt(side, emitter, { ping: Ping });
    }
    other.publish(new Ping(1));
    expect({ published: published(), atOther: atOther.events.length }).toEqual({
      published: [1],
      atOther: 1,
    });
  });

  test("handlers do not see the emitter's scope", () => {
    const { emitter, mux, recorder } = setUp();
    const request = new Recorder();
    fromMitt(emitter, mux, toPing);
    mux.on(Ping, () => publish(new Pong()));
    withPublisher(request, () => emitter.emit('ping', { n: 1 }));
    expect({ inRequest: request.events.length, atMux: recorder.events.length }).toEqual({
      inRequest: 0,
      atMux: 2,
    });
  });
});

test('every argument and symbol names reach the converter', () => {
  const [emitter, name, convert] = [new EventEmitter(), Symbol('ping'), jest.fn(() => new Ping())];
  fromMitt(emitter, new Recorder(), { [name]: convert });
  emitter.emit(name, 1, 2);
  expect(convert).toHaveBeenCalledWith(1, 2);
});

test('a refused call registers nothing, and a converter must give an event', () => {
  const [emitter, mux] = [new EventEmitter(), new TypeMux()];
  expect(() => fromMitt(emitter, mux, { ...toPing, pong: 'Pong' })).toThrow(/a function as pong/);
  expect(() => toMitt(mux, emitter, { ping: Ping, pong: undefined })).toThrow(/circular import/);
  expect(() => fromMitt({}, mux, toPing)).toThrow(/an emitter with on and off/);
  expect({ eventNames: emitter.eventNames(), wanted: mux.wants(Ping) }).toEqual({
    eventNames: [],
    wanted: false,
  });
  fromMitt(emitter, mux, { raw: (payload) => payload });
  expect(() => emitter.emit('raw', {})).toThrow(/fromMitt\(\) got a plain object/);
});

test('after close, fromMitt drops with a notice, or else warns once', async () => {
  const [mux, emitter, codes] = [new TypeMux(), new EventEmitter(), captureWarningCodes()];
  fromMitt(emitter, mux, toPing);
  await mux.close();
  [1, 2].forEach((n) => emitter.emit('ping', { n }));
  const dropped = noticesOf(mux, 'dropped');
  emitter.emit('ping', { n: 3 });
  expect({ codes, dropped }).toMatchObject({
    codes: ['TYPEMUX_DROPPED_AFTER_CLOSE'],
    dropped: [{ event: new Ping(3), reason: 'closed' }],
  });
});

test.each([
  ['emittery', () => new Emittery(), toPing],
  ["mitt's '*'", () => mitt(), { '*': (_, { n }) => new Ping(n) }],
])('%s, bridged both ways, delivers once', async (_, create, map) => {
  const [mux, emitter] = [new TypeMux(), create()];
  const recorder = Recorder.attach(mux);
  fromMitt(emitter, mux, map);
  toMitt(mux, emitter, { ping: Ping });
  await mux.publishAsync(new Ping(1));
  await emitter.emit('ping', { n: 2 });
  await turn();
  await mux.drain();
  expect({ events: recorder.events, failures: recorder.failures }).toEqual({
    events: [new Ping(1), new Ping(2)],
    failures: [],
  });
});
