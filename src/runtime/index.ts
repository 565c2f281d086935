export { onBatch, type BatchOptions } from './batch.js';
export { EventLoop, type EventLoopOptions } from './event-loop.js';
export { AfterEvent, AfterInit, BeforeEvent, Exit, Init, type Action } from './phases.js';
export type { Source } from './source-run.js';
export { Sources } from './sources.js';
