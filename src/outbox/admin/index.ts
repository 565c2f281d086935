// What the `typemux` command uses of the outbox.

export type { DeadLetter } from '../outbox.js';
export { checkSchema, type PgBossAdapter } from '../pg-boss/adapter.js';
export { withDatabase } from '../pg-boss/connect.js';
export { anyQueueOf, isJobId, PREFIX, typeOfText } from '../pg-boss/job-format.js';
export { listDeadLetters, resolveEvents } from '../pg-boss/stored-events.js';
export { readStats } from './stats.js';
