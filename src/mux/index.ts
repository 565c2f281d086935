// Code outside this folder imports the mux from this file only.
export { failureHooks, type Notices } from './core/notices.js';
export {
  findFinalMux,
  findInternals,
  findTargetMux,
  internalsOf,
  isWithin,
  rootOf,
  type Gate,
  type MuxInternals,
} from './internals.js';
export { checkHandlerOptions } from './routing/handler.js';
export type { Delivery, Handler, HandlerOptions, Interceptor } from './routing/handler.js';
export type { EventStream, ManagedStream, StreamOptions } from './streams/event-stream.js';
export { ANY_CLASS } from './streams/event-stream.js';
export { withOrigin } from './routing/with-origin.js';
export { TypeMux } from './type-mux.js';
