import { announce } from '../announce.js';
import { eventName } from '../internal/describe.js';
import { checkEvent, type EventClass } from '../event.js';
import { checkPublishAsync, type Publisher, type PublishOptions } from '../publisher.js';
import { publish, publishAsync, runInScope } from '../scope.js';
import { warn } from '../internal/warn.js';

const MOST_HELD = 1_000_000;
const UNIT = Symbol.for('typemux.unit');

type State = 'open' | 'committing' | 'committed' | 'rolled back';

/** The publisher in scope during one attempt at a unit of work. It holds events until the outcome is known. */
export class Unit implements Publisher {
  readonly [UNIT] = true;
  /** Where events go after the commit. */
  readonly enclosing: Publisher | undefined;
  readonly tx: unknown;
  readonly #hasBeforeCommit: boolean;
  // A stray timer still finds this unit in scope after it has ended, so it has to know its own state.
  #state: State = 'open';
  #held: object[] = [];
  /** The held events that no `beforeCommit` has had. */
  #unseen: object[] = [];

  constructor(enclosing: Publisher | undefined, tx: unknown, hasBeforeCommit: boolean) {
    this.enclosing = enclosing;
    this.tx = tx;
    this.#hasBeforeCommit = hasBeforeCommit;
  }

  /** Also true for the units of another copy of the library. */
  static is(publisher: Publisher | undefined): publisher is Unit {
    return publisher !== undefined && UNIT in publisher;
  }

  get state(): State {
    return this.#state;
  }

  publish(event: object): void {
    checkEvent(event, 'publish');
    if (!this.#take(event)) runInScope(this.enclosing, () => publish(event));
  }

  async publishAsync(event: object, options?: PublishOptions): Promise<void> {
    checkPublishAsync(event, options);
    if (!this.#take(event)) await runInScope(this.enclosing, () => publishAsync(event, options));
  }

  wants(type: EventClass): boolean {
    return this.#hasBeforeCommit || (this.enclosing !== undefined && (this.enclosing.wants?.(type) ?? true));
  }

  takeUnseen(): object[] {
    return this.#unseen.splice(0);
  }

  /** From now on, events are too late for `beforeCommit`. */
  seal(): void {
    if (this.#state === 'open') this.#state = 'committing';
  }

  /** Ends the unit, and gives its events. */
  commit(): object[] {
    this.#state = 'committed';
    this.#unseen = [];
    return this.#held.splice(0);
  }

  /** Ends a nested unit: its events are now the outer one's. */
  commitInto(outer: Unit): void {
    const unseen = this.#unseen;
    outer.adopt(this.commit(), unseen);
  }

  adopt(events: readonly object[], unseen: readonly object[]): void {
    if (this.#state !== 'open') {
      for (const event of events) this.publish(event);
      return;
    }
    this.#checkRoom(events.length);
    for (const event of events) this.#held.push(event);
    for (const event of unseen) this.#unseen.push(event);
  }

  rollBack(): void {
    this.#state = 'rolled back';
    this.#held = [];
    this.#unseen = [];
  }

  /** Holds or drops an event. False when it has to be passed on instead. */
  #take(event: object): boolean {
    if (this.#state !== 'open') warnOfLateEvent(event, this.#state);
    if (this.#state === 'committed') return false;
    if (this.#state === 'rolled back') return true;
    this.#checkRoom(1);
    announce(event);
    this.#held.push(event);
    this.#unseen.push(event);
    return true;
  }

  #checkRoom(more: number): void {
    if (this.#held.length + more <= MOST_HELD) return;
    throw new RangeError(
      `A unit of work holds at most ${MOST_HELD} events. Split the work into several units.`,
    );
  }
}

const FATES = {
  committing:
    'while its unit of work was committing. It goes out if the commit succeeds, but skips beforeCommit',
  committed: 'after its unit of work had committed. It was passed on, but skipped beforeCommit',
  'rolled back': 'after its unit of work had rolled back. It was dropped',
};

function warnOfLateEvent(event: object, state: keyof typeof FATES): void {
  warn(
    'TYPEMUX_LATE_EVENT',
    `${eventName(event)} was published ${FATES[state]}. Await the code that publishes it inside the unit.`,
  );
}
