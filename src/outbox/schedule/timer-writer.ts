import { envelopes, type ContextValues } from '../../cloudevents/internals.js';
import { className } from '../../internal/describe.js';
import type { ScheduleChange } from '../../schedule-change.js';
import type { OutboxOptions } from '../outbox.js';
import { nextJobId, withPartitionKey } from '../pg-boss/job-format.js';
import { timerIdOf, toTimerData } from '../pg-boss/timers/format.js';
import type { OutboxStorage, StorageTransaction, TimerChange } from '../storage.js';

export interface ChangeToStore {
  readonly change: ScheduleChange;
  readonly context: ContextValues;
}

/** The keys by which ordered groups keep order. */
interface OrderKeys {
  keyOf(event: object): string | undefined;
  warnOfNoKey(queue: string): void;
}

/** Stores the calls of `schedule` and `unschedule` for registered classes. */
export class TimerWriter {
  readonly #storage: OutboxStorage;
  readonly #options: Pick<OutboxOptions, 'registry' | 'keyOf'>;
  readonly #orderKeys: OrderKeys;
  /** With no key too, a change keeps its timer's id. So a second `add` in its transaction writes the same row. */
  readonly #ids = new WeakMap<ScheduleChange, string>();

  constructor(
    storage: OutboxStorage,
    options: Pick<OutboxOptions, 'registry' | 'keyOf'>,
    orderKeys: OrderKeys,
  ) {
    this.#storage = storage;
    this.#options = options;
    this.#orderKeys = orderKeys;
  }

  /** The id of the timer that a change replaces or cancels. With no key, there is none. */
  idOf({ type, key }: ScheduleChange): string | undefined {
    const name = this.#options.registry.typeOfClass(type)?.name;
    return name === undefined || key === undefined ? undefined : timerIdOf(name, key);
  }

  async store(changes: readonly ChangeToStore[], tx: StorageTransaction): Promise<void> {
    const latest = changes.filter(({ change }) => !change.isReplaced);
    if (latest.length === 0) return;
    const encoded = latest.map((each) => this.encode(each));
    await this.#checkOrderKeys(latest, tx);
    await this.#storage.changeTimers(tx, encoded);
  }

  /** Whatever could keep the event from its groups fails here, and not when it is due. */
  encode({ change, context }: ChangeToStore): TimerChange {
    const { registry } = this.#options;
    const revision = nextJobId();
    const id = this.#ids.get(change) ?? this.idOf(change) ?? revision;
    this.#ids.set(change, id);
    if (!change.scheduled) return { id, revision };
    const { event, at, delaySeconds } = change.scheduled;
    if (envelopes.received.has(event) && registry.typeOf(event)?.ownEnvelope(event)?.id !== undefined) {
      throw new TypeError(
        `schedule() got an instance of ${className(change.type)} that was delivered before. Its envelope function gives it the ` +
          'same id again, so an inbox would skip it. Schedule a new instance, with another id.',
      );
    }
    // Each call has an envelope of its own. So an inbox does not skip the event that a handler schedules again.
    const encoded = registry.encodeAsText(event, context, change);
    const orderKey = this.#orderKeys.keyOf(event);
    if (orderKey !== undefined) withPartitionKey(encoded.text, orderKey, registry.limits);
    const data = toTimerData({ ...encoded, context, key: change.key, orderKey });
    return { id, revision, data, atMs: at?.getTime(), delaySeconds };
  }

  /** A timer needs no subscriptions until it is due, so they are read only where a key may be missing. */
  async #checkOrderKeys(changes: readonly ChangeToStore[], tx: StorageTransaction): Promise<void> {
    const { registry, keyOf } = this.#options;
    const types = changes.flatMap(
      ({ change }) => (change.scheduled && registry.typeOfClass(change.type)) ?? [],
    );
    const keyless = types.flatMap(({ name, hasKey }) => (keyOf || hasKey ? [] : name));
    if (keyless.length === 0) return;
    for (const subscribers of (await this.#storage.subscribers(tx, keyless)).values())
      for (const { queue, ordered } of subscribers) if (ordered) this.#orderKeys.warnOfNoKey(queue);
  }
}
