import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, jest, test } from '@jest/globals';
import { TypeMux } from 'typemux';
import { gate, isPending, turn, until } from '../../support/async.js';
import { Ping } from '../../support/events.js';
import { noticesOf, throwing } from '../../support/observe.js';

describe.each(['publish', 'publishAsync'])('rule 9: interceptors (%s)', (method) => {
  test('they wrap each handler call, first added outermost', async () => {
    const mux = new TypeMux();
    const log = [];
    for (const name of ['outer', 'inner']) {
      mux.use(({ handlerName }, next) => {
        log.push(`${name} ${handlerName}`);
        next();
        log.push(`/${name}`);
      });
    }
    for (const name of ['a', 'b']) mux.on(Ping, () => log.push(name), { name });
    await mux[method](new Ping());
    expect(log.join()).toBe('outer a,inner a,a,/inner,/outer,outer b,inner b,b,/inner,/outer');
  });

  test('the handler sees the async context that one sets', async () => {
    const mux = new TypeMux();
    const storage = new AsyncLocalStorage();
    const seen = [];
    mux.use((delivery, next) => storage.run(delivery, next));
    mux.on(Ping, () => turn().then(() => seen.push(storage.getStore())), { name: 'h' });
    await mux[method](new Ping());
    await mux.drain();
    expect(seen).toEqual([{ event: new Ping(), handlerName: 'h', origin: '' }]);
  });

  test('one can skip the handler, until it is unsubscribed', async () => {
    const mux = new TypeMux();
    const handler = jest.fn();
    mux.on(Ping, handler);
    const muting = mux.use(() => {});
    await mux[method](new Ping(1));
    muting.unsubscribe();
    await mux[method](new Ping(2));
    expect(handler.mock.calls).toEqual([[new Ping(2)]]);
  });
});

test("an interceptor's failure counts as the handler's", () => {
  const mux = new TypeMux();
  const errors = noticesOf(mux, 'error');
  mux.use(throwing('broken'));
  mux.on(Ping, () => {}, { name: 'h' });
  mux.publish(new Ping());
  expect(errors).toMatchObject([{ error: 'broken', handlerName: 'h' }]);
});

test('an interceptor that does not return next() loses no rejection', async () => {
  const mux = new TypeMux();
  mux.use((_, next) => void next());
  mux.on(Ping, () => Promise.reject('late'));
  await expect(mux.publishAsync(new Ping())).rejects.toBe('late');
});

test('unsubscribing twice leaves another use of the same interceptor', () => {
  const mux = new TypeMux();
  const interceptor = jest.fn((_, next) => next());
  const first = mux.use(interceptor);
  mux.use(interceptor);
  first.unsubscribe();
  first.unsubscribe();
  mux.on(Ping, () => {});
  mux.publish(new Ping());
  expect(interceptor).toHaveBeenCalledTimes(1);
});

describe.each([
  ['async', async (_, next) => void next()],
  ['async, and late', async (_, next) => void (await turn(), next())],
  ['async, and slower than the handler', async (_, next) => void (next(), await turn())],
  ['async, with a result', async (_, next) => (next(), 'logged')],
])('an interceptor that ignores the result of next() (%s)', (_, interceptor) => {
  test('keeps publishAsync waiting, and loses no failure', async () => {
    const [mux, handler] = [new TypeMux(), gate()];
    const errors = noticesOf(mux, 'error');
    mux.use(interceptor);
    mux.on(Ping, () => handler.opened);
    const publishing = mux.publishAsync(new Ping());
    await turn();
    expect(await isPending(publishing)).toBe(true);
    handler.fail('failed');
    await expect(publishing).rejects.toBe('failed');
    mux.publish(new Ping());
    await mux.drain();
    expect(errors.map(({ error }) => error)).toEqual(['failed']);
  });
});

test('an interceptor may catch a failure, and one that calls next() after its end reports it', async () => {
  const mux = new TypeMux();
  const errors = noticesOf(mux, 'error');
  mux.on(Ping, ({ n }) => Promise.reject(n));
  mux.use(({ event }, next) => (event.n === 0 ? next().catch(() => {}) : void setImmediate(next)));
  await mux.publishAsync(new Ping(0));
  await mux.publishAsync(new Ping(1));
  await until(() => errors.length > 0);
  expect(errors.map(({ error }) => error)).toEqual([1]);
});
