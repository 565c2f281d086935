import { expect, test } from '@jest/globals';
import postgres from 'postgres';
import { publish } from 'typemux';
import { postgresJsTransaction } from 'typemux/transactions';
import { Booked, useBuses } from '../bus/setup.js';

const { newWatchedBus, onCleanup } = useBuses();

test('a bus does not take a client that renames columns for another database, so the rows roll back', async () => {
  const { bus, url, rows } = await newWatchedBus();
  await bus.start();
  const sql = postgres(url, { transform: postgres.pascal });
  onCleanup(() => sql.end());
  const work = (tx) => tx`insert into items values (1)`.then(() => publish(new Booked(1)));
  const unit = bus.unitOfWork(work, { transaction: postgresJsTransaction(sql) });
  await expect(unit).rejects.toThrow(/renames columns/);
  expect(await rows()).toEqual([]);
});
