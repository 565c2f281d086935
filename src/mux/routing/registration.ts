import { onAbort } from '../../internal/abort.js';
import type { Handler, HandlerOptions } from './handler.js';

/** A registration's place under one class. Removal empties it, which deliveries in flight then see. */
export interface Entry {
  registration: Registration | undefined;
  /** The registration's handler, and after removal one that does nothing: a hot route calls it unchecked. */
  handler: Handler;
  readonly list: { noteEmptied(): void };
}

/** A buffer that takes events in the place of a handler. */
export interface Sink {
  put(event: object): void;
  /** Gives a promise if the publisher has to wait for room. */
  putOrWait(event: object, signal: AbortSignal | undefined): Promise<void> | undefined;
}

const doNothing = (): void => undefined;
let registered = 0;

/** One call of `on`: a handler, its options, and an entry for each of its classes. */
export class Registration {
  readonly order = registered++;
  readonly handler: Handler;
  readonly givenName: string | undefined;
  readonly priority: number;
  readonly once: boolean;
  /** Whether its result counts as the answer to a query. That of an `onAny` logger does not. */
  readonly answers: boolean;
  readonly sink: Sink | undefined;
  /** Set by the table, once it has placed them. */
  entries!: readonly Entry[];
  readonly #leaveSignal: (() => void) | undefined;

  constructor(handler: Handler, options: HandlerOptions | undefined, answers: boolean, sink?: Sink) {
    this.handler = handler;
    this.givenName = options?.name;
    this.priority = options?.priority ?? 0;
    this.once = options?.once ?? false;
    this.answers = answers;
    this.sink = sink;
    this.#leaveSignal = onAbort(options?.signal, this.unsubscribe);
  }

  get name(): string {
    return this.givenName ?? (this.handler.name || 'anonymous');
  }

  readonly unsubscribe = (): void => {
    for (const entry of this.entries) this.remove(entry);
  };

  remove(entry: Entry): void {
    if (entry.registration === undefined) return;
    entry.registration = undefined;
    entry.handler = doNothing;
    entry.list.noteEmptied();
    if (this.#leaveSignal && !this.entries.some((other) => other.registration)) this.#leaveSignal();
  }
}
