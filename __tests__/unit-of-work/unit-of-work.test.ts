import { describe, expect, jest, test } from '@jest/globals';
import {
  bindPublisher,
  publish,
  publishLazy,
  Recorder,
  throwingPublisher,
  TypeMux,
  unitOfWork,
  withPublisher,
} from 'typemux';
import { gate, turn } from '../support/async.js';
import { Ping, Pong } from '../support/events.js';
import { captureStderr, captureWarnings, noticesOf, throwing } from '../support/observe.js';

const boom = new Error('boom');
const ping = () => publish(new Ping());

/** What reaches the enclosing publisher when `fn` runs, whether or not it fails. */
async function deliveredBy(fn) {
  const recorder = new Recorder();
  await withPublisher(recorder, fn).catch((error) => error === boom || Promise.reject(error));
  return recorder.events;
}

test('commit and rollback can be tested with a Recorder alone', async () => {
  expect(await deliveredBy(() => unitOfWork(ping))).toEqual([new Ping()]);
  expect(
    await deliveredBy(() => unitOfWork(ping, { transaction: (body) => body().then(throwing(boom)) })),
  ).toEqual([]);
});

test('with no publisher around it, it commits all the same', async () => {
  const beforeCommit = jest.fn();
  expect(await unitOfWork(() => (ping(), 'done'), { beforeCommit })).toBe('done');
  expect(beforeCommit).toHaveBeenCalledWith([new Ping()], undefined);
});

test('wrong arguments reject before any work', async () => {
  const work = jest.fn();
  await expect(unitOfWork(undefined)).rejects.toThrow(/a function as the work/);
  await expect(unitOfWork(work, { transaction: {} })).rejects.toThrow(/a function as transaction/);
  await expect(unitOfWork(work, { beforeCommit: [] })).rejects.toThrow(/a function as beforeCommit/);
  await expect(unitOfWork(work, { afterCommit() {} })).rejects.toThrow(/no option "afterCommit"/);
  expect(work).not.toHaveBeenCalled();
});

test('it refuses the event after its millionth', async () => {
  const event = new Ping();
  let held = 0;
  const endless = () => {
    for (; held < 2e6; held++) publish(event);
  };
  await expect(unitOfWork(endless)).rejects.toThrow(/at most 1000000 events/);
  expect(held).toBe(1e6);
});

test('lazy events are made if beforeCommit or the enclosing publisher wants them', async () => {
  const create = jest.fn(() => new Ping());
  const lazily = () => unitOfWork(() => publishLazy(Ping, create));
  await withPublisher(new TypeMux(), () => unitOfWork(lazily));
  expect(create).toHaveBeenCalledTimes(0);
  await withPublisher(new TypeMux(), () => unitOfWork(lazily, { beforeCommit() {} }));
  await withPublisher(new Recorder(), lazily);
  expect(create).toHaveBeenCalledTimes(2);
});

test("a body called from another request's scope still delivers to its own", async () => {
  const theirs = new Recorder();
  const transaction = (body) => withPublisher(theirs, body);
  expect(await deliveredBy(() => unitOfWork(ping, { transaction }))).toHaveLength(1);
  expect(theirs.events).toEqual([]);
});

describe('a faulty transaction function', () => {
  test('that swallows the failure does not make it a commit', async () => {
    const recorder = new Recorder();
    const work = () => (ping(), Promise.reject(boom));
    const transaction = (body) => body().catch(() => {});
    await expect(withPublisher(recorder, unitOfWork, work, { transaction })).rejects.toBe(boom);
    expect(recorder.events).toEqual([]);
  });

  test.each([async () => {}, async (body) => void body()])(
    'that does not wait for body is refused (%#)',
    async (transaction) => {
      await expect(unitOfWork(turn, { transaction })).rejects.toThrow(/must call body and wait for it/);
    },
  );
});

describe('after the commit', () => {
  test('a closed mux is reported on its error notice, for each event', async () => {
    const mux = new TypeMux();
    const errors = noticesOf(mux, 'error');
    await mux.close();
    await withPublisher(mux, unitOfWork, () => (ping(), ping()));
    expect(errors.map(({ error }) => error.code)).toEqual(['TYPEMUX_CLOSED', 'TYPEMUX_CLOSED']);
  });

  test("another publisher's failure is printed", async () => {
    const printed = captureStderr();
    await withPublisher(throwingPublisher, unitOfWork, ping);
    expect(printed).toEqual([expect.stringMatching(/Ping was committed, but.*NoPublisherError/s)]);
  });

  test('each event is awaited before the next', async () => {
    const mux = new TypeMux();
    const log = [];
    mux.on(Ping, () => turn().then(() => log.push('ping')));
    mux.on(Pong, () => log.push('pong'));
    await withPublisher(mux, unitOfWork, () => (ping(), publish(new Pong())));
    expect(log).toEqual(['ping', 'pong']);
  });
});

describe('nested units', () => {
  test("an inner unit's events are gone when the outer one fails", async () => {
    expect(await deliveredBy(() => unitOfWork(() => unitOfWork(ping).then(throwing(boom))))).toEqual([]);
  });

  test("another copy of the library joins this one's unit", async () => {
    jest.resetModules();
    const copy = await import('typemux');
    const beforeCommit = jest.fn();
    const work = () => copy.unitOfWork(ping, { beforeCommit });
    expect(await deliveredBy(() => unitOfWork(work, { beforeCommit }))).toHaveLength(1);
    expect(beforeCommit).toHaveBeenCalledTimes(1);
  });
});

describe('late events', () => {
  test.each([
    [() => {}, [new Ping(), new Pong()]],
    [throwing(boom), []],
  ])('one that comes during the commit shares its outcome, with a warning (%#)', async (commit, expected) => {
    const warnings = captureWarnings();
    const beforeCommit = jest.fn();
    const work = () => (ping(), bindPublisher(() => publish(new Pong())));
    const transaction = (body) =>
      body()
        .then((stray) => stray())
        .then(commit);
    expect(await deliveredBy(() => unitOfWork(work, { transaction, beforeCommit }))).toStrictEqual(expected);
    expect(beforeCommit).toHaveBeenCalledTimes(1);
    expect(warnings).toEqual([expect.stringContaining('Pong was published while')]);
  });

  test('one from an attempt that was retried is dropped', async () => {
    const warnings = captureWarnings();
    const transaction = (body) => body().then((stray) => body().then(stray));
    expect(await deliveredBy(() => unitOfWork(() => bindPublisher(ping), { transaction }))).toEqual([]);
    expect(warnings).toEqual([expect.stringContaining('dropped')]);
  });

  test('those of a nested unit that outlives the outer one are passed on', async () => {
    const warnings = captureWarnings();
    const slow = gate();
    const events = await deliveredBy(async () => {
      const [inner] = await unitOfWork(() => [unitOfWork(() => (ping(), slow.opened))]);
      slow.open();
      await inner;
    });
    expect({ events: events.length, warnings: warnings.length }).toEqual({ events: 1, warnings: 1 });
  });

  test.each([
    ['committed', 'no', () => {}, {}, 1],
    ['rolled back', 'its own', throwing(boom), { transaction: (body) => body() }, 1],
    ['rolled back', 'no', throwing(boom), {}, 0],
  ])('a unit begun after the outer one %s, with %s transaction', async (_, __, finish, options, count) => {
    const warnings = captureWarnings();
    let stray;
    const events = await deliveredBy(() =>
      unitOfWork(() => finish((stray = bindPublisher(() => unitOfWork(ping, options))))).finally(() =>
        stray(),
      ),
    );
    expect({ events: events.length, warnings: warnings.length }).toEqual({
      events: count,
      warnings: 1 - count,
    });
  });
});

test('after the commit, a subclass of TypeMux gets publishAsync for each event', async () => {
  const seen = [];
  class Logging extends TypeMux {
    publishAsync(event, options) {
      seen.push([event.n, options.mode]);
      return super.publishAsync(event, options);
    }
  }
  await withPublisher(new Logging(), unitOfWork, () => [1, 2].forEach((n) => publish(new Ping(n))));
  expect(seen).toEqual([
    [1, 'isolated'],
    [2, 'isolated'],
  ]);
});
