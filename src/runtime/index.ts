export { EventLoop, type EventLoopOptions } from './event-loop/event-loop.js';
export { onBatch, type BatchOptions } from './batch/on-batch.js';
export { AfterEvent, AfterInit, BeforeEvent, Exit, Init, type Action } from './event-loop/phases.js';
export type { Source } from './sources/source-run.js';
export { Sources } from './sources/sources.js';
