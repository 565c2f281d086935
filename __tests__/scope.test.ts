import { AsyncLocalStorage } from 'node:async_hooks';
import { EventEmitter } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { afterEach, describe, expect, jest, test } from '@jest/globals';
import {
  bindPublisher,
  currentPublisher,
  NoPublisherError,
  publish,
  publishAsync,
  publishLazy,
  Recorder,
  setDefaultPublisher,
  throwingPublisher,
  TypeMux,
  withPublisher,
} from 'typemux';
import { gate, turn } from './support/async.js';
import { Ping, Pong } from './support/events.js';
import { serving } from './support/http.js';
import { throwing } from './support/observe.js';
import { runScript } from './support/process.js';
import { notEvents } from './support/publisher-contract.js';

afterEach(() => setDefaultPublisher(undefined));

describe('withPublisher', () => {
  test('passes arguments, and returns or throws what fn does', () => {
    const recorder = new Recorder();
    const promise = Promise.resolve();
    expect(withPublisher(recorder, (a, b) => a + b, 1, 2)).toBe(3);
    expect(withPublisher(recorder, () => promise)).toBe(promise);
    expect(() => withPublisher(recorder, throwing(new RangeError()))).toThrow(RangeError);
    expect(currentPublisher()).toBeUndefined();
  });

  test('the innermost scope wins, then the default', async () => {
    const [fallback, outer, inner] = [new Recorder(), new Recorder(), new Recorder()];
    setDefaultPublisher(fallback);
    await withPublisher(outer, async () => {
      await withPublisher(inner, () => turn().then(() => publish(new Ping(1))));
      publish(new Ping(2));
    });
    publish(new Ping(3));
    expect([inner, outer, fallback].map((recorder) => recorder.single(Ping).n)).toEqual([1, 2, 3]);
  });

  test('a lazy thenable runs its then inside the scope, once', async () => {
    const recorder = new Recorder();
    const then = jest.fn((resolve) => resolve(currentPublisher()));
    expect(await withPublisher(recorder, () => ({ then }))).toBe(recorder);
    expect(then).toHaveBeenCalledTimes(1);
  });

  test('so does a lazy subclass of Promise', async () => {
    class LazyQuery extends Promise {
      then(resolve) {
        resolve(currentPublisher());
      }
    }
    const recorder = new Recorder();
    expect(await withPublisher(recorder, () => new LazyQuery(() => {}))).toBe(recorder);
  });

  test('never uses enterWith', async () => {
    // Newer versions of Node call enterWith from their own run, so run is kept out of the count.
    const enterWith = jest.spyOn(AsyncLocalStorage.prototype, 'enterWith');
    const run = jest.spyOn(AsyncLocalStorage.prototype, 'run').mockImplementation((_, fn) => fn());
    withPublisher(new Recorder(), () => bindPublisher(() => {})());
    expect({ run: run.mock.calls.length, enterWith: enterWith.mock.calls.length }).toEqual({
      run: 2,
      enterWith: 0,
    });
  });

  test('refuses a non-publisher and a non-function', () => {
    expect(() => withPublisher(undefined, () => {})).toThrow(/needs a publisher, but got undefined/);
    expect(() => withPublisher(new Recorder(), Promise.resolve())).toThrow(/a function.*got a promise/);
    expect(() => setDefaultPublisher({})).toThrow(/needs a publisher/);
    expect(() => bindPublisher(7)).toThrow(/needs a function/);
  });

  test('mux.publish opens no scope: handlers see their caller’s', () => {
    const [mux, recorder] = [new TypeMux(), new Recorder()];
    const seen = [];
    mux.on(Ping, () => seen.push(currentPublisher()));
    mux.publish(new Ping());
    withPublisher(recorder, () => mux.publish(new Ping()));
    expect(seen[0]).toBeUndefined();
    expect(seen[1]).toBe(recorder);
  });

  test('a scope is seen across jest.resetModules()', async () => {
    jest.resetModules();
    const copy = await import('typemux');
    expect(copy.publish).not.toBe(publish);
    const [scoped, fallback] = [new Recorder(), new Recorder()];
    setDefaultPublisher(fallback);
    withPublisher(scoped, () => copy.publish(new Ping()));
    copy.publish(new Pong());
    expect({ scoped: scoped.events, fallback: fallback.events }).toStrictEqual({
      scoped: [new Ping()],
      fallback: [new Pong()],
    });
  });

  test('1,000 concurrent HTTP requests each reach their own publisher only', async () => {
    const requests = 1000;
    const allInside = gate();
    const pauses = [() => null, turn, () => new Promise((resolve) => setTimeout(resolve, Math.random() * 5))];
    let inside = 0;
    const server = createServer(async (request, response) => {
      const recorder = new Recorder();
      await withPublisher(recorder, async () => {
        const id = Number(await text(request));
        if (++inside === requests) allInside.open();
        await allInside.opened;
        for (let i = 0; i < 5; i++) {
          await pauses[Math.floor(Math.random() * pauses.length)]();
          publish(new Ping(id));
        }
      });
      response.end(JSON.stringify(recorder.ofType(Ping).map(({ n }) => n)));
    });
    const ids = Array.from({ length: requests }, (_, id) => id);
    const answers = await serving(server, (url) =>
      Promise.all(ids.map(async (id) => (await fetch(url, { method: 'POST', body: String(id) })).text())),
    );
    expect(answers).toEqual(ids.map((id) => JSON.stringify(Array(5).fill(id))));
  });
});

describe('with no publisher', () => {
  test.each([
    ['', []],
    [
      'typemux',
      [expect.stringContaining('Lost was published'), expect.stringContaining('Lost was published')],
    ],
  ])('publish does nothing, and with NODE_DEBUG=%s logs %j', async (NODE_DEBUG, lines) => {
    const script = `
      import { publish, publishAsync } from 'typemux';
      class Lost {}
      publish(new Lost());
      await publishAsync(new Lost());`;
    const { code, stderr } = await runScript(script, { env: { NODE_DEBUG } });
    expect(code).toBe(0);
    expect(stderr.split('\n').filter((line) => line.includes('Lost'))).toEqual(lines);
  });

  test.each(notEvents)('%s is still refused', async (_, value, message) => {
    expect(() => publish(value)).toThrow(message);
    await expect(publishAsync(value)).rejects.toThrow(message);
    expect(() => throwingPublisher.publish(value)).toThrow(message);
  });

  test('throwingPublisher as the default makes it an error that names the class and the remedy', async () => {
    setDefaultPublisher(throwingPublisher);
    expect(() => publish(new Ping())).toThrow(NoPublisherError);
    expect(() => publishLazy(Ping, () => new Ping())).toThrow(/Ping was published.*withPublisher/);
    await expect(publishAsync(new Ping())).rejects.toMatchObject({ code: 'TYPEMUX_NO_PUBLISHER' });
  });
});

test('publishAsync passes its options on', async () => {
  const mux = new TypeMux();
  mux.on(Ping, throwing('no'));
  await expect(withPublisher(mux, () => publishAsync(new Ping(), { mode: 'parallel' }))).rejects.toThrow(
    AggregateError,
  );
});

describe('publishLazy', () => {
  test('creates the event only if the publisher wants its class', () => {
    const mux = new TypeMux();
    const create = jest.fn(() => new Ping());
    const handler = jest.fn();
    publishLazy(Ping, create);
    withPublisher(mux, publishLazy, Ping, create);
    expect(create).not.toHaveBeenCalled();
    mux.on(Ping, handler);
    withPublisher(mux, publishLazy, Ping, create);
    withPublisher({ publish: handler }, publishLazy, Ping, create);
    expect(handler).toHaveBeenCalledTimes(2);
  });

  test('refuses an event of another class', () => {
    expect(() => withPublisher(new Recorder(), publishLazy, Ping, () => new Pong())).toThrow(
      /to return a Ping, but got an instance of Pong/,
    );
  });
});

describe('bindPublisher', () => {
  test("keeps today's publisher, this and the arguments", () => {
    const [mine, theirs, emitter] = [new Recorder(), new Recorder(), new EventEmitter()];
    const listener = jest.fn((n) => publish(new Ping(n)));
    withPublisher(mine, () => emitter.on('bound', bindPublisher(listener)).on('unbound', listener));
    withPublisher(theirs, () => emitter.emit('bound', 1) && emitter.emit('unbound', 2));
    expect({ mine: mine.single(Ping).n, theirs: theirs.single(Ping).n }).toEqual({ mine: 1, theirs: 2 });
    expect(listener.mock.contexts[0]).toBe(emitter);
  });

  test("bound outside every scope, it does not pick up its caller's", () => {
    expect(withPublisher(new Recorder(), bindPublisher(currentPublisher))).toBeUndefined();
  });
});
