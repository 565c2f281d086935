import { assembleOutbox } from './assemble-outbox.js';
import type { Outbox, OutboxOptions } from './outbox.js';
import type { PgBossAdapter } from './pg-boss/adapter.js';
import { PostgresStorage } from './postgres-storage.js';
import { startReceiver } from './transport/receiver.js';

export function postgresOutbox(adapter: PgBossAdapter, options: Omit<OutboxOptions, 'boss'>): Outbox {
  const storage = new PostgresStorage(adapter, options);
  return assembleOutbox(storage, options, (context, settings) =>
    startReceiver({ ...context, adapter, received: storage.received }, settings),
  );
}
