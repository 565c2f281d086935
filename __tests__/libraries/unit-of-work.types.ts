import type { PGlite, Transaction } from '@electric-sql/pglite';
import type { Pool, PoolClient } from 'pg';
import { unitOfWork } from 'typemux';
import { pgTransaction } from '../support/hand-written.js';
import { typeOf } from '../types/type-of.js';

declare const pool: Pool;
declare const db: PGlite;

typeOf(unitOfWork(() => 1)).is<Promise<number>>(true);
typeOf(unitOfWork(async (tx: Transaction) => tx.closed, { transaction: (body) => db.transaction(body) })).is<
  Promise<boolean>
>(true);

void unitOfWork((tx) => typeOf(tx).is<PoolClient>(true), {
  transaction: pgTransaction(pool),
  beforeCommit: (_, tx) => typeOf(tx).is<PoolClient>(true),
});

// @ts-expect-error the work wants another driver's transaction
void unitOfWork((tx: Transaction) => tx.closed, { transaction: pgTransaction(pool) });
