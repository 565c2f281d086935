export { EventLoop, type EventLoopOptions } from './event-loop.js';
export { onBatch, type BatchOptions } from './on-batch.js';
export { AfterEvent, AfterInit, BeforeEvent, Exit, Init, type Action } from './phases.js';
export type { Source } from './source-run.js';
export { Sources } from './sources.js';
