// What the `typemux` command uses of the outbox.

export { timeoutOf } from '../consume/group.js';
export type { Cause, DeadLetter, GroupStats } from '../outbox.js';
export { checkSchema, type PgBossAdapter } from '../pg-boss/adapter.js';
export { withDatabase } from '../pg-boss/connect.js';
export { anyQueueOf, attributeOf, isJobId, PREFIX } from '../pg-boss/job-format.js';
export { listGroups, type StoredGroup } from '../pg-boss/queues.js';
export { listDeadLetters, listWaiting, resolveEvents, type WaitingEvent } from '../pg-boss/stored-events.js';
export { timerIdOf } from '../pg-boss/timers/format.js';
export { deleteTimer, listTimers, type ListedTimer } from '../pg-boss/timers/list.js';
export { readStats } from './stats.js';
