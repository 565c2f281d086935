import { gate } from '../support/async.js';

/**
 * One queue of pg-boss, as far as a consumer sees it. No statement runs by itself: each waits in `statements` until the
 * test lets it succeed or fail. outbox/pg-boss.integration.test.ts checks these rules on the real one.
 */
export function simulateBoss(expireInSeconds) {
  const [rows, workers, statements] = [[], [], []];
  const statement = (effect, mayFail = true) =>
    new Promise((resolve, reject) =>
      statements.push((fails) => (fails && mayFail ? reject(new Error('no connection')) : resolve(effect()))),
    );
  const heldRow = ({ id, retryCount }) =>
    rows[id].state === 'active' && rows[id].retryCount === retryCount ? rows[id] : {};
  const fail = (job, output) => {
    const row = heldRow(job);
    Object.assign(row, { state: row.retryCount < row.retryLimit ? 'retry' : 'failed', output });
  };
  const due = () => rows.filter(({ state }) => state === 'created' || state === 'retry');

  async function runBatch(worker) {
    const expiry = new AbortController();
    const jobs = due()
      .slice(0, worker.batchSize)
      .map((row) => ({
        ...Object.assign(row, { state: 'active', retryCount: row.retryCount + 1 }),
        signal: expiry.signal,
      }));
    worker.state = 'fetching';
    await statement(() => {}, false);
    const expired = gate();
    Object.assign(worker, { state: 'handling', expire: expired.open });
    const results = await Promise.race([worker.handle(jobs), expired.opened]);
    worker.state = 'settling';
    if (!results) for (const { id } of jobs) rows[id].hasExpired = true;
    expiry.abort();
    await statement(() => {
      for (const job of jobs) {
        if (results?.some(({ id }) => id === job.id)) heldRow(job).state = 'completed';
        else fail(job, { value: { message: 'expired' } });
      }
    }, false);
    worker.state = 'ended';
    worker.ended.open();
  }

  const boss = {
    work: async (_, { batchSize }, handle) =>
      workers.push({ state: 'waiting', batchSize, handle, ended: gate() }) - 1,
    async offWork(_, { id }) {
      if (workers[id].state === 'waiting') workers[id].state = 'ended';
      if (workers[id].state !== 'ended') await workers[id].ended.opened;
    },
    notifyWorker() {},
    complete: (_, jobs) => statement(() => jobs.forEach((job) => (heldRow(job).state = 'completed'))),
  };
  const query = (_, [, , changes]) =>
    statement(() => {
      for (const { id, retry_count, state, retry_limit, output } of JSON.parse(changes))
        Object.assign(heldRow({ id, retryCount: retry_count }), { state, retryLimit: retry_limit, output });
    });

  return {
    adapter: { boss, query, schema: async () => 'pgboss' },
    rows,
    statements,
    due,
    workersIn: (state) => workers.filter((worker) => worker.state === state),
    add(isCrashSuspect) {
      const history = isCrashSuspect
        ? { state: 'retry', retryCount: 0, output: { value: {} } }
        : { state: 'created', retryCount: -1 };
      rows.push({
        id: rows.length,
        data: {},
        retryLimit: 1,
        retryDelay: 1,
        priority: 0,
        expireInSeconds,
        ...history,
      });
    },
    /** Lets each waiting worker take the jobs that are due. */
    poll() {
      for (const worker of workers) if (worker.state === 'waiting' && due().length > 0) void runBatch(worker);
    },
  };
}
