export { CascadeError, MuxClosedError, NoPublisherError, StreamOverflowError } from './errors.js';
export type { EventClass, EventOf } from './event.js';
export { TypeMux, withOrigin } from './mux/index.js';
export type {
  Delivery,
  EventStream,
  Handler,
  HandlerOptions,
  Interceptor,
  Notices,
  StreamOptions,
} from './mux/index.js';
export type { Publisher, PublishOptions } from './publisher.js';
export { Query } from './query.js';
export { Recorder } from './recorder/recorder.js';
export { schedule, unschedule, type ScheduleOptions } from './schedule.js';
export {
  bindPublisher,
  currentPublisher,
  publish,
  publishAsync,
  publishLazy,
  setDefaultPublisher,
  throwingPublisher,
  withPublisher,
} from './scope.js';
export { StoppableEvent } from './stoppable-event.js';
export type { Subscription } from './subscription.js';
export { currentTransaction } from './unit-of-work/current-transaction.js';
export type { UnitOfWorkOptions } from './unit-of-work/options.js';
export { unitOfWork } from './unit-of-work/unit-of-work.js';
