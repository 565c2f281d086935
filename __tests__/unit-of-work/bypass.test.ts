import { EventEmitter } from 'node:events';
import { beforeEach, describe, expect, test } from '@jest/globals';
import { publish, publishAsync, Recorder, TypeMux, unitOfWork, withPublisher } from 'typemux';
import { fromMitt, toMitt } from 'typemux/mitt';
import { EventLoop } from 'typemux/runtime';
import { turn } from '../support/async.js';
import { Ping, Pong } from '../support/events.js';
import { captureWarningCodes, captureWarnings, noticesOf } from '../support/observe.js';

let mux, got, warnings;

beforeEach(() => {
  [mux, got, warnings] = [new TypeMux(), [], captureWarnings()];
  mux.on(Ping, ({ n }) => void got.push(n));
});

describe('a beforeCommit mux', () => {
  const request = (publisher, beforeCommit, event = new Ping()) =>
    withPublisher(publisher, () => unitOfWork(() => publish(event), { beforeCommit }));

  test.each([
    ['is a child', () => request(mux, mux.child('tx'))],
    ['is a new child in each request', () => request(mux, new TypeMux({ parent: mux }))],
    ['is a sibling', () => request(mux.child('billing'), mux.child('tx'))],
    ['is the parent', () => request(mux.child('billing'), mux)],
    ['is the delivering mux', () => request(mux, mux)],
    ['is a child in a list', () => request(mux, [new TypeMux(), mux.child('tx')])],
    [
      'is a child, in a nested unit',
      () =>
        withPublisher(mux, unitOfWork, () =>
          unitOfWork(() => publish(new Ping()), { beforeCommit: mux.child('tx') }),
        ),
    ],
    [
      'is a child of the mux behind a recorder',
      () => request(new Recorder({ forwardTo: mux }), mux.child('tx')),
    ],
    ['is a child of the mux behind a loop', () => request(new EventLoop(mux), mux.child('tx'))],
  ])('that %s raises one warning for all requests', async (_, run) => {
    await run();
    await run();
    expect(warnings).toEqual([expect.stringMatching(/^beforeCommit .*Ping.*separate new TypeMux\(\)/)]);
  });

  test('raises no warning if no handler gets the event twice', async () => {
    const [separate, child] = [new TypeMux(), mux.child('tx')];
    separate.on(Ping, () => {});
    child.on(Pong, () => {});
    await request(mux, separate);
    await request(mux, child, new Pong());
    expect(warnings).toEqual([]);
  });
});

describe('an emit inside a unit', () => {
  let emitter;
  const toPing = { ping: (n) => new Ping(n) };
  const emitInUnit = (n, { rollsBack = false } = {}) =>
    withPublisher(mux, () => unitOfWork(() => emitter.emit('ping', n), { rollbackIf: () => rollsBack }));
  beforeEach(() => void (emitter = new EventEmitter()));

  test.each([
    ['its mux', () => mux],
    ['a child of its mux', () => mux.child('legacy')],
    ['a recorder in front of its mux', () => new Recorder({ forwardTo: mux })],
    ['a loop on its mux', () => new EventLoop(mux)],
  ])('that is bridged to %s raises one warning, which names the remedy', async (_, publisherOf) => {
    fromMitt(emitter, publisherOf(), toPing);
    await emitInUnit(1);
    await emitInUnit(2);
    expect(warnings).toEqual([expect.stringContaining('fromMitt(emitter, { publish }, ')]);
  });

  test('that is bridged to another mux raises no warning', async () => {
    fromMitt(emitter, new TypeMux(), toPing);
    await emitInUnit(1);
    expect(warnings).toEqual([]);
  });

  test("raises no warning for toMitt's echo, or for an emit after the commit", async () => {
    fromMitt(emitter, mux, { pong: () => new Pong(), shipped: () => new Ping(1) });
    toMitt(mux, emitter, { pong: Pong });
    await withPublisher(mux, unitOfWork, () => mux.publish(new Pong()));
    mux.on(Pong, () => emitter.emit('shipped'));
    await withPublisher(mux, unitOfWork, () => publish(new Pong()));
    expect({ got, warnings }).toEqual({ got: [1], warnings: [] });
  });

  describe.each([
    ['{ publish }', { publish }],
    ['{ publish, publishAsync }', { publish, publishAsync }],
    ['a function that calls publish', { publish: (event) => publish(event) }],
    ['a function that calls publishAsync', { publish: (event) => void publishAsync(event) }],
    [
      'a function that calls publish later',
      { publish: (event) => void Promise.resolve(event).then(publish) },
    ],
    ['a recorder in front of { publish }', new Recorder({ forwardTo: { publish } })],
  ])('that is bridged to %s', (_, publisher) => {
    beforeEach(() => void fromMitt(emitter, publisher, toPing));

    test('is delivered only if the unit commits', async () => {
      await emitInUnit(1, { rollsBack: true });
      await emitInUnit(2);
      expect({ got, warnings }).toEqual({ got: [2], warnings: [] });
    });

    test('is not echoed by toMitt', async () => {
      const heard = [];
      emitter.on('ping', (payload) => heard.push(payload));
      toMitt(mux, emitter, { ping: Ping });
      await emitInUnit(1);
      await withPublisher(mux, unitOfWork, () => publish(new Ping(2)));
      expect({ got, heard }).toEqual({ got: [1, 2], heard: [1, new Ping(2)] });
    });

    test('goes nowhere with no scope, and is dropped in the scope of a closed mux', async () => {
      const dropped = noticesOf(mux, 'dropped');
      emitter.emit('ping', 1);
      await mux.close();
      withPublisher(mux, () => emitter.emit('ping', 2));
      await turn();
      expect({ got, dropped }).toEqual({ got: [], dropped: [{ event: new Ping(2), reason: 'closed' }] });
    });
  });

  test('that is bridged to a wrapper of the mux keeps that wrapper in the scope of the handlers', () => {
    const seen = [];
    fromMitt(emitter, { publish: (event) => (seen.push(event), mux.publish(event)) }, toPing);
    mux.on(Ping, () => publish(new Pong()));
    emitter.emit('ping', 1);
    expect(seen).toStrictEqual([new Ping(1), new Pong()]);
  });
});

test('each way around a unit has its own warning, with the same code', async () => {
  const [codes, emitter] = [captureWarningCodes(), new EventEmitter()];
  fromMitt(emitter, mux, { ping: () => new Ping() });
  const work = () => (emitter.emit('ping'), withPublisher(mux, () => {}), publish(new Ping()));
  await withPublisher(mux, () => unitOfWork(work, { beforeCommit: mux }));
  expect(codes).toEqual(Array(3).fill('TYPEMUX_UNIT_BYPASSED'));
});
