import { onAbort } from '../../internal/abort.js';
import type { Handler, HandlerOptions } from './handler.js';

/** A registration's entry for one class. Removal clears it, so deliveries in progress skip the handler. */
export interface Entry {
  registration: Registration | undefined;
  /** The handler, or a no-op after removal, because a compiled route calls it without a check. */
  handler: Handler;
  readonly list: { onEntryRemoved(): void };
}

/** The lifecycle of the mux where an event is published, which may be a child of the sink's mux. */
export interface PublishingMux {
  readonly closed: boolean;
  addHooks(hooks: { closing(): void }): () => void;
}

/** A buffer that takes events in the place of a handler. */
export interface Sink {
  put(event: object): void;
  /** Returns a promise if the publisher has to wait for free space. */
  putOrWait(
    event: object,
    signal: AbortSignal | undefined,
    publisher: PublishingMux,
  ): Promise<void> | undefined;
}

const noop = (): void => undefined;
let nextOrder = 0;

export const nextRegistrationOrder = (): number => nextOrder;

/** One call of `on`: a handler, its options, and an entry for each of its classes. */
export class Registration {
  readonly order = nextOrder++;
  readonly handler: Handler;
  readonly explicitName: string | undefined;
  readonly priority: number;
  readonly once: boolean;
  /** Whether its result counts as the answer to a query. The result of an `onAny` handler does not. */
  readonly answers: boolean;
  readonly sink: Sink | undefined;
  /** Set by the table, after it has added the entries. */
  entries!: readonly Entry[];
  readonly #removeAbortListener: (() => void) | undefined;
  /** Reading a function's name is slow, and interceptors need it for each call. */
  #name: string | undefined;

  constructor(handler: Handler, options: HandlerOptions | undefined, answers: boolean, sink?: Sink) {
    this.handler = handler;
    this.explicitName = options?.name;
    this.priority = options?.priority ?? 0;
    this.once = options?.once ?? false;
    this.answers = answers;
    this.sink = sink;
    this.#removeAbortListener = onAbort(options?.signal, this.unsubscribe);
  }

  get name(): string {
    return (this.#name ??= this.explicitName ?? (this.handler.name || 'anonymous'));
  }

  readonly unsubscribe = (): void => {
    for (const entry of this.entries) this.remove(entry);
  };

  remove(entry: Entry): void {
    if (entry.registration === undefined) return;
    entry.registration = undefined;
    entry.handler = noop;
    entry.list.onEntryRemoved();
    if (this.#removeAbortListener && !this.entries.some((other) => other.registration))
      this.#removeAbortListener();
  }
}
