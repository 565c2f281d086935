import { setTimeout } from 'node:timers/promises';
import { throwIfAborted, untilAborted } from '../../internal/abort.js';
import { checkOptions } from '../../internal/arguments.js';
import type { OutboxContext } from '../consume/consumer.js';
import { hasWork } from '../pg-boss/counts.js';

const POLL_MS = 20;

export async function waitUntilIdle(
  { adapter, workers }: OutboxContext,
  options: { signal?: AbortSignal | undefined },
): Promise<void> {
  checkOptions(options, ['signal'], 'idle');
  const { signal = new AbortController().signal } = options;

  async function isIdle(): Promise<boolean> {
    if (await hasWork(adapter)) return false;
    // A handler's in-memory follow-up may still be running, and may store more events.
    for (const { mux } of workers.values()) await mux?.drain();
    const isStoring = [...workers.values()].some(({ host }) => host?.isStoring?.());
    return !isStoring && !(await hasWork(adapter));
  }

  for (;;) {
    throwIfAborted(signal);
    if ((await untilAborted(isIdle(), signal))?.value) return;
    for (const worker of workers.keys()) worker.wake();
    await untilAborted(setTimeout(POLL_MS), signal);
  }
}
