import { AsyncResource } from 'node:async_hooks';
import { afterAll, expect, jest, test } from '@jest/globals';
import fc from 'fast-check';
import { gate } from '../support/async.js';
import { captureStderr } from '../support/observe.js';
import { simulateBoss } from './simulated-boss.js';

// Runs the outbox's worker, fetcher and batches through seeded random orders of fetches, outcomes, expiries and stops.

const nextTurn = setImmediate;
// Jest's fake timers leave this module alone.
jest.unstable_mockModule('node:timers/promises', () => ({
  setImmediate: () => new Promise((resolve) => setImmediate(resolve)),
  setTimeout: (ms) => new Promise((resolve) => setTimeout(resolve, ms)),
}));
const { Worker } = await import('../../src/outbox/consume/worker.js');
const { resolveGroup } = await import('../../src/outbox/consume/group.js');
const { Fetcher } = await import('../../src/outbox/pg-boss/fetcher.js');
jest.useFakeTimers({ doNotFake: ['nextTick'] });
afterAll(() => void jest.useRealTimers());

const weighted = (weights) =>
  fc.constantFrom(...Object.entries(weights).flatMap(([name, weight]) => Array(weight).fill(name)));
const programs = fc.record({
  concurrency: fc.integer({ min: 1, max: 4 }),
  ordered: fc.boolean(),
  steps: fc.array(
    fc.record({
      action: weighted({
        add: 8,
        crash: 3,
        poll: 12,
        answer: 20,
        refuse: 2,
        end: 16,
        release: 3,
        expire: 2,
        wait: 4,
        stop: 1,
      }),
      which: fc.nat(11),
      status: weighted({ completed: 4, failed: 1, deadletter: 1, postponed: 1 }),
      keepsSlot: weighted({ no: 5, yes: 1 }),
    }),
    { maxLength: 80, size: 'max' },
  ),
});

const take = (list, which) => list.splice(which % list.length, 1)[0];

async function runProgram({ concurrency, ordered, steps }) {
  const group = resolveGroup('typemux/model', [], { concurrency, ordered, retries: 1, timeoutSeconds: 5 });
  const boss = simulateBoss(group.expireInSeconds);
  const [running, releasing, problems, succeeded, failures] = [[], [], [], new Set(), new Map()];
  let stopping;

  function process(delivery) {
    const outcome = gate();
    running.push({ delivery, outcome });
    if (running.length + releasing.length > concurrency) problems.push('it passed its concurrency');
    if (running.length > 1 && running.some(({ delivery }) => delivery.job.isCrashSuspect))
      problems.push('a suspect did not run alone');
    if (stopping) problems.push('it started a delivery after its stop');
    return outcome.opened;
  }

  const worker = new Worker(
    new Fetcher(boss.adapter, group),
    group,
    { concurrency, process },
    new AsyncResource('test'),
  );
  const actions = {
    add: ({ which }) => Array.from({ length: which + 1 }, () => boss.add(false)),
    crash: () => boss.add(true),
    poll: () => boss.poll(),
    answer: ({ which }) => take(boss.statements, which)?.(false),
    refuse: ({ which }) => take(boss.statements, which)?.(true),
    end({ which, status, keepsSlot }) {
      const { delivery, outcome } = take(running, which) ?? {};
      if (!delivery) return;
      if (status === 'completed') succeeded.add(delivery.job.id);
      else if (status !== 'postponed') failures.set(delivery.job.id, status);
      if (keepsSlot === 'yes') delivery.released = releasing[releasing.push(gate()) - 1].opened;
      outcome.open({ status, delaySeconds: 0, ...(status !== 'postponed' && { error: 'failed' }) });
    },
    release: ({ which }) => take(releasing, which)?.open(),
    expire: ({ which }) => take(boss.workersIn('handling'), which)?.expire(),
    // Long enough for a slow fetch, for the retry of a write, or for a queued job to be put back.
    wait: ({ which }) => jest.advanceTimersByTime([20, 1000, 7000][which % 3]),
    async stop() {
      if (stopping) return;
      await Promise.all(Object.values((stopping = worker.stop())));
      stopping = 'done';
      if (boss.rows.some(({ state }) => state === 'active'))
        problems.push('its stop ended before every outcome was stored');
    },
  };

  /** Runs promise callbacks and immediates until none is left. */
  async function settle() {
    for (let before, i = 0; before !== jest.getTimerCount() || i < 2; i++) {
      await new Promise(nextTurn);
      before = jest.getTimerCount();
      jest.advanceTimersByTime(0);
    }
  }

  let mayBeRetrying = false;
  async function perform(step) {
    actions[step.action](step);
    await settle();
    if (step.action === 'refuse') mayBeRetrying = true;
    if (step.action === 'wait' && step.which % 3 > 0) mayBeRetrying = false;
    if (
      stopping ||
      mayBeRetrying ||
      boss.statements.length > 0 ||
      running.length + releasing.length === concurrency
    )
      return;
    // A slot is free, and the database owes no answer. Only a suspect may keep it free, while something else runs.
    const active = boss.rows.filter(({ state }) => state === 'active');
    if (running.length > 0 && boss.rows.some(({ output }) => output?.value)) return;
    if (
      active.some(({ id }) => !succeeded.has(id) && !running.some(({ delivery }) => delivery.job.id === id))
    )
      problems.push('it rested while it held a job');
    if (boss.due().length > 0 && boss.workersIn('waiting').length === 0)
      problems.push('it rested while work was due');
  }

  await worker.start();
  for (const step of steps) await perform(step);
  // From here on everything succeeds, so all work must get done.
  const isBusy = () =>
    boss.rows.some(({ state }) => state === 'active') ||
    (stopping ? stopping !== 'done' : boss.due().length > 0);
  for (let round = 0; round < 3 * boss.rows.length + 9 && isBusy(); round++) {
    while (releasing.length > 0) await perform({ action: 'release', which: 0 });
    while (running.length > 0) await perform({ action: 'end', which: 0, status: 'completed' });
    await perform(mayBeRetrying ? { action: 'wait', which: 1 } : { action: 'poll' });
    while (boss.statements.length > 0) await perform({ action: 'answer', which: 0 });
  }
  if (isBusy()) problems.push(stopping ? 'its stop never ended' : 'it stalled');
  for (const { id, state, hasExpired } of boss.rows) {
    if (state === 'completed' && !succeeded.has(id))
      problems.push('it acknowledged a job that had not succeeded');
    if (state === 'failed' && !failures.has(id) && !hasExpired)
      problems.push('it gave up a job that had not failed');
  }
  jest.clearAllTimers();
  expect([...new Set(problems)]).toEqual([]);
}

test('a worker never passes its concurrency, never rests while work is due, and loses no job', async () => {
  captureStderr();
  const seed = Number(process.env.MODEL_SEED ?? 1);
  await fc.assert(fc.asyncProperty(programs, runProgram), { seed, numRuns: 300 });
});
