import type { EventClass } from '../../event.js';
import { notStarted, registeredUnder, type OutboxInternals } from '../../outbox/internals.js';
import { currentPublisher } from '../../scope.js';
import { databaseOf, openUnits, type UnitInternals } from '../../unit-of-work/internals.js';
import type { BusPublication } from './publication.js';

/** The outbox, as a bus uses it to store each registered event once. */
export class Store {
  readonly #outbox: OutboxInternals;
  /** A promise while the bus is starting. It never rejects. */
  isStarted: boolean | Promise<void> = false;
  /** A `transaction` function that is known to be on the outbox's database. */
  checkedTransaction: unknown;

  constructor(outbox: OutboxInternals) {
    this.#outbox = outbox;
  }

  takes(event: object): boolean {
    return this.#outbox.producer.isRegistered(event);
  }

  wants(type: EventClass): boolean {
    return registeredUnder(this.#outbox.registry, type).length > 0;
  }

  keyOf(event: object): string | undefined {
    try {
      return this.takes(event) ? this.#outbox.producer.keyOf(event) : undefined;
    } catch {
      // Storing reports this, if a group needs the key.
      return undefined;
    }
  }

  /** Whether the event has yet to be stored. The user's own call of `outbox.add` counts. */
  isDue(publication: BusPublication): boolean {
    if (publication.isStored || !this.takes(publication.event)) return false;
    publication.isStored = this.#outbox.producer.claimStored(publication.event);
    return !publication.isStored;
  }

  forgetIfUnrouted(event: object): void {
    this.#outbox.producer.forgetIfUnrouted(event);
  }

  /** Stores the events if the unit's transaction is on the outbox's database. */
  async inUnit(publications: readonly BusPublication[], unit: UnitInternals): Promise<void> {
    // It does not wait for `start`, which may need the connection of this transaction.
    if (this.isStarted !== true) throw notStarted();
    if (this.#isChecked(unit) || (await this.#outbox.storage.canStoreIn(unit.tx))) {
      await this.#outbox.producer.storeIn(publications, unit.tx);
      for (const publication of publications) publication.isStored = true;
      return;
    }
    for (const publication of publications) {
      // An event that cannot be encoded must fail now, while its rows can still roll back.
      this.#outbox.producer.checkEncoding(publication);
      publication.refusedBy = unit;
    }
  }

  /** Whether `alone` may have to wait for the connection of a unit around the caller. */
  mayWaitForCaller(): boolean {
    const isInTransaction = openUnits(currentPublisher()).some(({ boundary }) => boundary !== 'none');
    return isInTransaction && this.isStarted === true && this.#outbox.storage.sharesConnections();
  }

  /** Stores the events in a transaction of their own. */
  async alone(publications: readonly BusPublication[]): Promise<void> {
    if (this.isStarted !== true) throw notStarted();
    await this.#outbox.producer.storeAlone(publications);
    for (const publication of publications) publication.isStored = true;
  }

  #isChecked({ openedBy, transaction }: UnitInternals): boolean {
    const checked = this.checkedTransaction;
    if (checked === undefined || transaction?.readOnly) return false;
    return (
      openedBy === checked ||
      (transaction !== undefined && transaction.database === databaseOf(checked)?.database)
    );
  }
}
