export { CascadeError, MuxClosedError, NoPublisherError, StreamOverflowError } from './errors.js';
export type { EventClass, EventOf } from './event.js';
export type { Delivery, Handler, HandlerOptions, Interceptor } from './mux/routing/handler.js';
export type { Notices } from './mux/core/notices.js';
export { TypeMux } from './mux/type-mux.js';
export type { Publisher, PublishOptions } from './publisher.js';
export { Query } from './query.js';
export { Recorder } from './recorder/recorder.js';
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
export type { EventStream, StreamOptions } from './mux/streams/event-stream.js';
export type { Subscription } from './subscription.js';
export { unitOfWork, type UnitOfWorkOptions } from './unit-of-work/unit-of-work.js';
