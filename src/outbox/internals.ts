import type { EventRegistry } from '../cloudevents/internals.js';
import { invalidArgument } from '../internal/arguments.js';
import { OUTBOX } from '../internal/process-state.js';
import type { TypeMux } from '../mux/index.js';
import type { Publisher } from '../publisher.js';
import type { ConsumeOptions, Consumer } from './outbox.js';
import type { ReceiverSettings, SenderSettings } from './transport/transport.js';

// What the other parts may use of this one, beyond its index.

export { CONSUME_OPTIONS } from './consume/group.js';
export { queueOf } from './pg-boss/job-format.js';
export {
  TransportError,
  type Log,
  type LogMessage,
  type LogReader,
  type OutgoingMessage,
} from './transport/transport.js';

/** What they may do with an outbox, beyond its public methods. */
export interface OutboxInternals {
  readonly registry: EventRegistry;
  /** Stores an event in a transaction of its own, unless `add` has stored it. Calls are stored in their order. */
  addUnlessStored(event: object): Promise<void> | undefined;
  /** Like `consume`, but what the handlers publish goes to `publisher`. */
  consume(group: string, mux: TypeMux, options: ConsumeOptions, publisher: Publisher): Promise<Consumer>;
  /** For a broker's module. */
  startSender(settings: SenderSettings): Promise<Consumer>;
  startReceiver(settings: ReceiverSettings): Promise<Consumer>;
}

export function outboxInternalsOf(outbox: unknown, caller: string): OutboxInternals {
  const internals = (outbox as { [OUTBOX]?: OutboxInternals } | null | undefined)?.[OUTBOX];
  if (internals) return internals;
  throw invalidArgument(caller, 'the result of createOutbox(), from this version of typemux', outbox);
}
