import { AsyncLocalStorage } from 'node:async_hooks';
import { envelopeState } from '../internal/process-state.js';
import { failureHooks, type Notices } from '../mux/index.js';

interface Ids {
  readonly id: string | undefined;
  readonly causationId?: string | undefined;
  readonly correlationId: string;
}

/** The recorders whose events led to the code that is running. */
const current = new AsyncLocalStorage<readonly Forwarding[]>();
/** Held weakly, because nothing tells a forwarding recorder that its test is over. */
const all = new Set<WeakRef<Forwarding>>();
let cleanup: FinalizationRegistry<WeakRef<Forwarding>> | undefined;

/**
 * Finds the failures of the events that one recorder passes on. It adds nothing to a mux, so it also works
 * when a user's own publisher stands between the two.
 */
export class Forwarding {
  readonly #events = new Set<object>();
  readonly onFailure: (failure: Notices['error']) => void;

  constructor(onFailure: (failure: Notices['error']) => void) {
    this.onFailure = onFailure;
    const reference = new WeakRef(this);
    all.add(reference);
    (cleanup ??= new FinalizationRegistry(forget)).register(this, reference);
    failureHooks.add(assignFailure);
  }

  add(events: readonly object[]): void {
    for (const event of events) this.#events.add(event);
  }

  run<T>(events: readonly object[], passOn: () => T): T {
    this.add(events);
    const outer = current.getStore() ?? [];
    return outer.includes(this) ? passOn() : current.run([...outer, this], passOn);
  }

  /** An outbox delivers a decoded copy, in another async context. Only its envelope links it to the original. */
  isSourceOf(event: object): boolean {
    if (this.#events.has(event)) return true;
    const ids = idsOf(event);
    if (!ids) return false;
    return [...this.#events].some((own) => {
      const id = idsOf(own)?.id;
      return id !== undefined && [ids.id, ids.causationId, ids.correlationId].includes(id);
    });
  }

  clear(): void {
    this.#events.clear();
  }
}

function forget(reference: WeakRef<Forwarding>): void {
  all.delete(reference);
}

/** An event whose envelope nobody has read yet has no id, but it may have a cause. */
function idsOf(event: object): Ids | undefined {
  const draft = envelopeState<Ids, { envelope?: Ids; cause?: Ids }, unknown>().byEvent.get(event);
  return draft?.envelope ?? (draft?.cause && { ...draft.cause, id: undefined, causationId: draft.cause.id });
}

function assignFailure(failure: Notices['error']): void {
  const running = current.getStore() ?? [];
  const sources = [...all].flatMap((reference) => {
    const forwarding = reference.deref();
    return forwarding?.isSourceOf(failure.event) ? forwarding : [];
  });
  // A queue may run one test's event in the context of another test, and two tests may publish the same instance.
  const isQueued = sources.length > 0 && !sources.some((source) => running.includes(source));
  for (const owner of isQueued ? sources : running) owner.onFailure(failure);
}
