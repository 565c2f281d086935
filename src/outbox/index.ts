export { createOutbox } from './create-outbox.js';
export type { ConsumeOptions, Consumer, DeadLetter, GroupStats, Outbox, OutboxOptions } from './outbox.js';
export { transactionOf } from './transaction-of.js';
