import { AsyncLocalStorage } from 'node:async_hooks';
import { classNameOf } from '../../internal/describe.js';
import { cascade, type Runaway } from '../core/cascade.js';

// Handlers that await each other in a cycle build an endless chain of unfinished deliveries. Following that chain
// needs an async context for each delivery, so it is followed only while very many deliveries are in flight.

const MAX_ANCESTORS = 10_000;
const MAX_UNTRACKED = 1000;
/** The limit for the classes of a known cycle. Without it, every untracked ancestor could start the cycle again. */
const MAX_ANCESTORS_IN_KNOWN_CYCLE = 100;

interface TrackedDelivery {
  readonly name: string;
  /** Cleared when this delivery finishes, so that a tick which renews itself retains nothing. */
  parent: TrackedDelivery | undefined;
  /** An upper bound on the length of the chain, because ancestors may have finished since it was counted. */
  depth: number;
  finished: boolean;
  /** Set on the whole chain once it is stopped. */
  stopped?: Runaway;
}

const current = new AsyncLocalStorage<TrackedDelivery>();
let tracked = 0;
let knownCycle: Runaway | undefined;

/** The deliveries in flight that have no async context. A delivery counts itself here, unless `mustTrack()`. */
export const untracked = { count: 0 };

export function mustTrack(): boolean {
  if (knownCycle && untracked.count === 0) knownCycle = undefined;
  return untracked.count >= MAX_UNTRACKED || knownCycle !== undefined;
}

/** Runs a delivery as a child of the delivery that started it. Rejects if that would continue an endless cycle. */
export async function track<T>(event: object, deliver: () => Promise<T>): Promise<T> {
  const caller = current.getStore();
  const parent = caller?.finished ? undefined : caller;
  const name = classNameOf(event);
  if (parent) checkChain(parent, name);
  const delivery: TrackedDelivery = { name, parent, depth: (parent?.depth ?? 0) + 1, finished: false };
  tracked++;
  try {
    return await current.run(delivery, deliver);
  } finally {
    delivery.finished = true;
    delivery.parent = undefined;
    if (--tracked === 0) stopTracking();
  }
}

function checkChain(parent: TrackedDelivery, name: string): void {
  if (parent.stopped?.names.has(name)) throw parent.stopped.error;
  const known = knownCycle?.names.has(name) ? knownCycle : undefined;
  // In a cycle, the untracked deliveries are the first ancestors.
  const limit = known ? MAX_ANCESTORS_IN_KNOWN_CYCLE : MAX_ANCESTORS - untracked.count;
  if (parent.depth < limit) return;

  const chain: TrackedDelivery[] = [];
  for (let link: TrackedDelivery | undefined = parent; link && !link.finished; link = link.parent)
    chain.push(link);
  parent.depth = chain.length;
  if (chain.length < limit) return;

  const trail = chain
    .slice(0, 50)
    .reverse()
    .map((link) => link.name);
  const error =
    known?.error ?? cascade.createError(`${MAX_ANCESTORS} deliveries that await each other`, trail, name);
  knownCycle = known ?? { error, names: new Set(trail) };
  for (const link of chain) link.stopped = knownCycle;
  throw error;
}

function stopTracking(): void {
  try {
    // Before Node 24, each enabled AsyncLocalStorage slows every promise in the process.
    current.disable();
  } catch {
    // Some runtimes have no `disable`.
  }
}
