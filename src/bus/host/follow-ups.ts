import { AsyncLocalStorage } from 'node:async_hooks';
import { classNameOf } from '../../internal/describe.js';

// Keeps a group's delivery from being acknowledged before the events that its handlers published have committed.

/** Each commit resolves with its failure, if it has one. The list is gone once the delivery has ended. */
interface Delivery {
  commits: Promise<Error | undefined>[] | undefined;
}

const current = new AsyncLocalStorage<Delivery | undefined>();

export async function withFollowUps(deliver: () => Promise<void>): Promise<void> {
  const commits: Delivery['commits'] = [];
  const delivery: Delivery = { commits };
  try {
    await current.run(delivery, deliver);
    for (const commit of commits) {
      const failure = await commit;
      if (failure) throw failure;
    }
  } finally {
    delivery.commits = undefined;
  }
}

/** Makes the current delivery, if there is one, wait for this commit and fail with it. */
export function addFollowUp(event: object, commit: Promise<unknown>): void {
  const fail = (cause: unknown): Error =>
    new Error(`The handler published ${classNameOf(event)}, which did not commit.`, { cause });
  current.getStore()?.commits?.push(commit.then(() => undefined, fail));
}

/** What `afterCommit` handlers publish is no part of the delivery. */
export function outsideDelivery<T>(fn: () => T): T {
  return current.getStore() ? current.run(undefined, fn) : fn();
}
