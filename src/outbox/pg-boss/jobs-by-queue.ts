import type { ContextValues } from '../../cloudevents/internals.js';
import type { NewJob, OutboxStorage, StorageTransaction, Subscriber } from '../storage.js';
import { digest, groupTagOf, isTransportQueue, toJobData } from './job-format.js';

type Target = Pick<Subscriber, 'queue' | 'ordered'>;

interface StoredEvent {
  readonly id: string;
  readonly text: string;
  /** The text for an ordered group, if that differs. */
  readonly keyedText?: string;
  readonly hasValues: boolean;
  readonly key: string | undefined;
  readonly context?: ContextValues;
  /** All who get the event. A sender's job names the local groups among them. */
  readonly subscribers?: readonly Target[];
}

export function jobFor(
  { queue, ordered }: Target,
  { id, text, keyedText = text, hasValues, key, context, subscribers = [] }: StoredEvent,
): NewJob {
  const localGroups = isTransportQueue(queue) ? localGroupsOf(subscribers) : undefined;
  return {
    id,
    data: toJobData(ordered ? keyedText : text, hasValues, context, localGroups),
    ...(ordered && { singletonKey: key === undefined ? id : digest(key) }),
  };
}

function localGroupsOf(subscribers: readonly Target[]): string {
  return subscribers.flatMap(({ queue }) => (isTransportQueue(queue) ? [] : groupTagOf(queue))).join();
}

/** Collects the jobs of one transaction, so that each queue takes one statement. */
export class JobsByQueue {
  readonly #jobs = new Map<string, NewJob[]>();

  add(target: Target, event: StoredEvent): void {
    const jobs = this.#jobs.get(target.queue) ?? [];
    jobs.push(jobFor(target, event));
    this.#jobs.set(target.queue, jobs);
  }

  async insert(storage: OutboxStorage, tx: StorageTransaction): Promise<void> {
    for (const [queue, jobs] of this.#jobs) await storage.insert(tx, queue, jobs);
  }
}
