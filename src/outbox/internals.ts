// What the other parts may use of this one, beyond its index.

export { assembleOutbox, checkCommonOptions, COMMON_OPTIONS } from './assemble-outbox.js';
export { CONSUME_OPTIONS, DEFAULT_CONCURRENCY } from './consume/group.js';
export { registeredUnder } from './consume/handler-checks.js';
export type { DeliveryHost, PublishingHost } from './consume/delivery-host.js';
export { toCause } from './delivery/cause.js';
export { Delivery, PAUSE_SECONDS, type Processor } from './delivery/delivery.js';
export type { Outcome } from './delivery/job.js';
export { retryDelay } from './delivery/retry.js';
export { findOutboxInternals, outboxInternalsOf, type OutboxInternals } from './outbox-internals.js';
export { OwnOutbox } from './own-outbox.js';
export { checkSchema, notStarted } from './pg-boss/adapter.js';
export { attributeOf, fromJobData, groupNameOf, queueOf } from './pg-boss/job-format.js';
export { fromTimerData } from './pg-boss/timers/format.js';
export {
  KEEP_RECEIPT_SECONDS,
  orderCannotChange,
  UNTAKEN_SECONDS,
  type DueTimer,
  type FiredTimer,
  type InboxMarks,
  type NewJob,
  type OutboxStorage,
  type QueueSettings,
  type QueueWorker,
  type Receipt,
  type Subscriber,
  type TimerChange,
  type WorkerSettings,
} from './storage.js';
export {
  TransportError,
  type Log,
  type LogMessage,
  type LogReader,
  type SenderMessage,
} from './transport/transport.js';
