// What the other parts may use of this one, beyond its index.

export { CONSUME_OPTIONS, DEFAULT_CONCURRENCY } from './consume/group.js';
export { registeredUnder } from './consume/handler-checks.js';
export type { DeliveryHost } from './consume/delivery-host.js';
export { findOutboxInternals, outboxInternalsOf, type OutboxInternals } from './outbox-internals.js';
export { OwnOutbox } from './own-outbox.js';
export { checkSchema, notStarted } from './pg-boss/adapter.js';
export { queueOf } from './pg-boss/job-format.js';
export {
  TransportError,
  type Log,
  type LogMessage,
  type LogReader,
  type OutgoingMessage,
} from './transport/transport.js';
