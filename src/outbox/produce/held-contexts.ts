import type { ContextValues, EventContext, EventRegistry } from '../../cloudevents/internals.js';
import { publishHooks, type PublishHook } from '../../publisher.js';
import { isScheduleChange } from '../../schedule-change.js';

/** Reads an outbox's context at `publish`, and keeps the values until `add` gets the event. */
export class HeldContexts {
  readonly #context: EventContext;
  readonly #registry: EventRegistry;
  readonly #byEvent = new WeakMap<object, { values: ContextValues } | { error: unknown }>();

  constructor(context: EventContext, registry: EventRegistry) {
    this.#context = context;
    this.#registry = registry;
    // An outbox has no `close`, so the hook must not keep it alive.
    const self = new WeakRef(this);
    publishHooks.add(hookFor(self));
  }

  /** Never throws, because the event may be meant for another outbox. */
  hold(event: object): void {
    if (!this.#registry.has(event) && !isScheduleChange(event)) return;
    try {
      this.#byEvent.set(event, { values: this.#context.read() });
    } catch (error) {
      this.#byEvent.set(event, { error });
    }
  }

  /** An event that was never published gets the current values. */
  of(event: object): ContextValues {
    const held = this.#byEvent.get(event) ?? { values: this.#context.read() };
    if ('error' in held) throw held.error;
    return held.values;
  }
}

function hookFor(target: WeakRef<HeldContexts>): PublishHook {
  const hook: PublishHook = (event, mux) => {
    const contexts = target.deref();
    if (!contexts) publishHooks.delete(hook);
    // With a mux, this is a delivery, such as that to a `beforeCommit` mux.
    else if (!mux) contexts.hold(event);
  };
  return hook;
}
