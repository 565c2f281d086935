import type { ContextEntries, EventRegistry } from '../cloudevents/internals.js';
import { invalidArgument } from '../internal/arguments.js';
import { OUTBOX } from '../internal/process-state.js';
import type { TypeMux } from '../mux/index.js';
import type { DeliveryHost, PublishingHost } from './consume/delivery-host.js';
import type { ConsumeOptions, Consumer } from './outbox.js';
import type { Producer } from './produce/producer.js';
import type { Scheduler } from './schedule/scheduler.js';
import type { OutboxStorage } from './storage.js';
import type { ReceiverSettings, SenderSettings } from './transport/transport.js';

/** What the other parts may do with an outbox, beyond its public methods. */
export interface OutboxInternals {
  readonly registry: EventRegistry;
  readonly contextEntries: ContextEntries;
  readonly hasKeyOf: boolean;
  readonly producer: Pick<
    Producer,
    'isRegistered' | 'claimStored' | 'forgetIfUnrouted' | 'keyOf' | 'checkEncoding' | 'storeIn' | 'storeAlone'
  >;
  readonly scheduler: Pick<Scheduler, 'fireDue'>;
  readonly storage: Pick<OutboxStorage, 'hasDatabase' | 'sharesConnections' | 'prepare' | 'canStoreIn'>;
  /** A bus is in it until it closes. */
  readonly hosts: Set<PublishingHost>;
  /** Like `consume`, but it delivers nothing. */
  subscribe(group: string, mux: TypeMux, options: ConsumeOptions): Promise<void>;
  consume(group: string, mux: TypeMux, options: ConsumeOptions, host: DeliveryHost): Promise<Consumer>;
  /** Stops every consumer, sender and receiver. It also waits for those that are stopping already. */
  stopConsumers(signal: AbortSignal | undefined): Promise<void>;
  /** For a broker's module. */
  startSender(settings: SenderSettings): Promise<Consumer>;
  startReceiver(settings: ReceiverSettings): Promise<Consumer>;
}

export function findOutboxInternals(outbox: unknown): OutboxInternals | undefined {
  return (outbox as { [OUTBOX]?: OutboxInternals } | null | undefined)?.[OUTBOX];
}

export function outboxInternalsOf(outbox: unknown, caller: string): OutboxInternals {
  const internals = findOutboxInternals(outbox);
  if (internals) return internals;
  throw invalidArgument(caller, 'the result of createOutbox(), from this version of typemux', outbox);
}
