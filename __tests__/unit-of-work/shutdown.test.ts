import { beforeEach, describe, expect, test } from '@jest/globals';
import { publish, Recorder, TypeMux, unitOfWork, withPublisher } from 'typemux';
import { onBatch } from 'typemux/runtime';
import { collect, gate, isPending, turn } from '../support/async.js';
import { Ping, Pong } from '../support/events.js';
import { noticesOf } from '../support/observe.js';

const ping = (n = 0) => publish(new Ping(n));
const threePings = () => [1, 2, 3].forEach((n) => ping(n));
let mux, recorder;

beforeEach(() => {
  mux = new TypeMux();
  recorder = Recorder.attach(mux);
});

describe('at shutdown', () => {
  const routes = {
    'the mux': (run) => withPublisher(mux, run),
    'a child': (run) => withPublisher(mux.child('billing'), run),
    'a forwarding recorder': (run) => withPublisher(new Recorder({ forwardTo: mux }), run),
    'a batch call': (run) => (onBatch(mux, Pong, run, { maxSize: 1 }), mux.publish(new Pong())),
  };
  const cases = Object.keys(routes).flatMap((route) =>
    ['drain', 'close'].flatMap((how) => [true, false].map((waits) => [route, how, waits])),
  );

  test.each(cases)(
    'through %s, %s waits for all committed events (waitForHandlers: %s)',
    async (route, how, waitForHandlers) => {
      const [started, slow, got, errors] = [gate(), gate(), [], noticesOf(mux, 'error')];
      mux.on(Ping, async ({ n }) => {
        started.open();
        await slow.opened.then(turn);
        got.push(n);
      });
      routes[route](() => unitOfWork(threePings, { waitForHandlers }));
      await started.opened;
      const ending = mux[how]();
      slow.open();
      await ending;
      expect({ got, errors }).toEqual({ got: [1, 2, 3], errors: [] });
    },
  );

  test('drain does not wait for a unit that is open', async () => {
    const working = gate();
    const request = withPublisher(mux, unitOfWork, () => (ping(), working.opened));
    await mux.drain();
    working.open();
    await request;
    expect(recorder.events).toHaveLength(1);
  });

  test('a full stream blocks neither drain nor close, and gets every event', async () => {
    const stream = mux.stream(Ping, { capacity: 1 });
    const request = withPublisher(mux, unitOfWork, threePings);
    expect(await isPending(request)).toBe(true);
    await mux.drain();
    await mux.close();
    expect((await collect(stream)).map(({ n }) => n)).toEqual([1, 2, 3]);
  });
});
