import { PGlite } from '@electric-sql/pglite';
import { afterAll, beforeEach, expect, test } from '@jest/globals';
import { currentTransaction, publish, Recorder, unitOfWork, withPublisher } from 'typemux';
import { pgliteTransaction } from 'typemux/transactions';
import { Ping } from '../support/events.js';
import { throwing } from '../support/observe.js';

const boom = new Error('boom');
const [a, b] = [new PGlite(), new PGlite()];
const [onA, onB] = [pgliteTransaction(a), pgliteTransaction(b)];
const unit = (transaction, work, options?) => unitOfWork(work, { transaction, ...options });
const saveInA = (n) => (currentTransaction(onA) ?? a).query('insert into items values ($1)', [n]);
const rowsOf = async (db) => (await db.query('select n from items order by n')).rows.map(({ n }) => n);
const stored = async () => ({ a: await rowsOf(a), b: await rowsOf(b) });

beforeEach(() =>
  Promise.all([a, b].map((db) => db.exec('drop table if exists items; create table items (n int)'))),
);
afterAll(() => Promise.all([a.close(), b.close()]));

test('inside a unit on another database, a repository writes in the transaction of its own', async () => {
  await unit(onA, () => unit(onB, () => saveInA(1)));
  await expect(unit(onA, () => unit(onB, () => saveInA(2)).then(throwing(boom)))).rejects.toBe(boom);
  expect(await stored()).toEqual({ a: [1], b: [] });
});

test('a nested unit takes the event back to the transaction that has its row', async () => {
  const recorder = new Recorder();
  const place = (n) => unit(onA, () => saveInA(n).then(() => publish(new Ping(n))));
  await withPublisher(recorder, async () => {
    await unit(onA, () => expect(unit(onB, () => place(1).then(throwing(boom)))).rejects.toBe(boom));
    await expect(unit(onA, () => unit(onB, () => place(2)).then(throwing(boom)))).rejects.toBe(boom);
  });
  expect({ ...(await stored()), events: recorder.events }).toEqual({ a: [1], b: [], events: [new Ping(1)] });
});

test('it is undefined with no unit on that database, and past an independent unit', async () => {
  const find = () => currentTransaction(onA);
  expect({
    outside: find(),
    other: await unit(onB, find),
    plain: await unitOfWork(find),
    independent: await unit(onA, () => unit(onB, find, { independent: true })),
  }).toEqual({ outside: undefined, other: undefined, plain: undefined, independent: undefined });
});

test('any function on the same database finds the unit, also one that a wrapper has opened', async () => {
  const retrying = (body) => onA(body);
  const finds = (transaction) => (tx) => unit(onB, () => currentTransaction(transaction) === tx);
  expect({
    otherOptions: await unit(pgliteTransaction(a, { readOnly: true }), finds(onA)),
    wrapped: await unit(retrying, finds(onA)),
    wrapper: await unit(retrying, finds(retrying)),
  }).toEqual({ otherOptions: true, wrapped: true, wrapper: true });
});

test('a hand-written function finds the unit that was given it, and no other', async () => {
  const [byHandOnA, byHandOnB] = [a, b].map((db) => (body) => db.transaction(body));
  const seen = await unit(byHandOnA, (outer) =>
    unit(byHandOnB, (inner) => [
      currentTransaction(byHandOnA) === outer,
      currentTransaction(byHandOnB) === inner,
      currentTransaction(onA),
    ]),
  );
  expect(seen).toEqual([true, true, undefined]);
});

test('a pool or a client is refused as the argument', () => {
  expect(() => currentTransaction(a)).toThrow(/currentTransaction\(\) needs a function/);
});
