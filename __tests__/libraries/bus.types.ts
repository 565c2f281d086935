import { AsyncLocalStorage } from 'node:async_hooks';
import type { PGlite, Transaction } from '@electric-sql/pglite';
import type { Pool, PoolClient } from 'pg';
import { Recorder, withPublisher } from 'typemux';
import { createEventBus, type EventBus } from 'typemux/bus';
import { EventRegistry } from 'typemux/cloudevents';
import { pgliteTransaction, pgTransaction } from 'typemux/transactions';
import { typeOf } from '../types/type-of.js';

declare const pool: Pool;
declare const db: PGlite;
class Placed {
  constructor(readonly id: number) {}
}

const registry = new EventRegistry({ source: '/shop' }).add(Placed, {
  type: 'placed',
  key: (event) => event.id,
});
const bus = createEventBus({
  transaction: pgTransaction(pool),
  outbox: { registry, database: 'postgres://' },
  context: {
    tenantid: new AsyncLocalStorage<string>(),
    userid: new AsyncLocalStorage<string | null | undefined>(),
  },
});

typeOf(bus.currentTransaction()).is<PoolClient | undefined>(true);
typeOf(bus.unitOfWork((tx) => tx)).is<Promise<PoolClient>>(true);
void bus.unitOfWork((tx) => typeOf(tx).is<PoolClient>(true), { beforeCommit: bus.outbox.add });
void bus.unitOfWork(() => ({ ok: false }), { rollbackIf: ({ ok }) => !ok });
void bus.unitOfWork((tx) => typeOf(tx).is<Transaction>(true), { transaction: pgliteTransaction(db) });
void createEventBus().unitOfWork((tx) => typeOf(tx).is<undefined>(true));
createEventBus({ transaction: pgliteTransaction(db), outbox: { registry, database: db } });

const anyBus: EventBus = bus;
withPublisher(anyBus, () => Recorder.attach(anyBus));

// @ts-expect-error the work wants another driver's transaction
void bus.unitOfWork((tx: Transaction) => tx.closed);
// @ts-expect-error a pool is no URL and no PGlite
createEventBus({ outbox: { registry, database: pool } });
// @ts-expect-error only strings follow an event
createEventBus({ context: { tenantid: new AsyncLocalStorage<number>() } });
// @ts-expect-error a key is a string or a number
registry.add(Placed, { type: 'placed', key: (event) => event });
