import { abortReason, throwIfAborted, untilAborted } from '../../internal/abort.js';
import { checkOptions } from '../../internal/arguments.js';
import { sleep } from '../../internal/real-timers.js';
import type { OutboxContext } from '../consume/consumer.js';
import { groupNameOf } from '../pg-boss/job-format.js';

const POLL_MS = 20;

export async function waitUntilIdle(
  { storage, workers, hosts }: OutboxContext,
  options: { signal?: AbortSignal | undefined },
): Promise<void> {
  checkOptions(options, ['signal'], 'idle');
  const { signal = new AbortController().signal } = options;
  throwIfAborted(signal);
  let awaited = 'the database';

  async function hasWork(): Promise<boolean> {
    const queues = await storage.busyQueues();
    const consumed = [...workers.values()].map(({ queue }) => queue);
    const names = queues.map(
      (queue) =>
        `the group ${groupNameOf(queue)}${consumed.includes(queue) ? '' : ' (no consumer on this outbox)'}`,
    );
    if (names.length > 0) awaited = names.join(', ');
    return names.length > 0;
  }

  async function isIdle(): Promise<boolean> {
    if (await hasWork()) return false;
    // A handler's in-memory follow-up may still be running, and may store more events.
    for (const { mux, queue } of workers.values()) {
      awaited = `a handler of the group ${groupNameOf(queue)}`;
      await mux?.drain();
    }
    awaited = 'events to be stored';
    return ![...hosts].some((host) => host.isStoring()) && !(await hasWork());
  }

  while (!signal.aborted) {
    // The wait may be long, so the groups to name are read after it.
    if (storage.deliverDue) await untilAborted(storage.deliverDue(signal), signal).then(hasWork);
    if ((await untilAborted(isIdle(), signal))?.value) return;
    for (const worker of workers.keys()) worker.wake?.();
    await untilAborted(sleep(POLL_MS), signal);
  }
  throw gaveUp(awaited, abortReason(signal));
}

/** It has the reason's name and code, by which callers tell a timeout from a failure. */
function gaveUp(awaited: string, cause: unknown): Error {
  const {
    name = 'AbortError',
    code,
    message = String(cause),
  } = Object(cause) as Partial<Error> & { code?: unknown };
  const error = new Error(`idle() was still waiting for ${awaited}: ${message}`, { cause });
  return Object.assign(error, { name }, code !== undefined && { code });
}
