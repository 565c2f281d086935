import { checkEvent, type EventClass } from '../event.js';
import { classNameOf } from '../internal/describe.js';
import { MADE_BY, UNIT, VERSION } from '../internal/process-state.js';
import { warn } from '../internal/warn.js';
import { checkPublishAsync, runPublishHooks, type Publisher, type PublishOptions } from '../publisher.js';
import { publish, publishAsync, runInScope } from '../scope.js';

const MAX_HELD_EVENTS = 1_000_000;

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
  #pending: object[] = [];

  constructor(enclosing: Publisher | undefined, tx: unknown, hasBeforeCommit: boolean) {
    this.enclosing = enclosing;
    this.tx = tx;
    this.#hasBeforeCommit = hasBeforeCommit;
  }

  /** Also true for the units of another copy of this version. */
  static is(publisher: Publisher | undefined): publisher is Unit {
    return publisher !== undefined && UNIT in publisher;
  }

  get [MADE_BY](): object {
    return { kind: 'unit', version: VERSION };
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

  takePending(): object[] {
    return this.#pending.splice(0);
  }

  /** From now on, events are too late for `beforeCommit`. */
  beginCommit(): void {
    if (this.#state === 'open') this.#state = 'committing';
  }

  /** Ends the unit, and gives its events. */
  commit(): object[] {
    this.#state = 'committed';
    this.#pending = [];
    return this.#held.splice(0);
  }

  /** Ends a nested unit: its events are now the outer one's. */
  commitInto(outer: Unit): void {
    const pending = this.#pending;
    outer.adopt(this.commit(), pending);
  }

  adopt(events: readonly object[], pending: readonly object[]): void {
    if (this.#state !== 'open') {
      for (const event of events) this.publish(event);
      return;
    }
    this.#checkCapacity(events.length);
    for (const event of events) this.#held.push(event);
    for (const event of pending) this.#pending.push(event);
  }

  rollBack(): void {
    this.#state = 'rolled back';
    this.#held = [];
    this.#pending = [];
  }

  /** Holds or drops an event. False when it has to be passed on instead. */
  #take(event: object): boolean {
    if (this.#state !== 'open') warnOfLateEvent(event, this.#state);
    if (this.#state === 'committed') return false;
    if (this.#state === 'rolled back') return true;
    this.#checkCapacity(1);
    runPublishHooks(event);
    this.#held.push(event);
    this.#pending.push(event);
    return true;
  }

  #checkCapacity(more: number): void {
    if (this.#held.length + more <= MAX_HELD_EVENTS) return;
    throw new RangeError(
      `A unit of work holds at most ${MAX_HELD_EVENTS} events. Split the work into several units.`,
    );
  }
}

const LATE_EVENT_OUTCOMES = {
  committing:
    'while its unit of work was committing. It goes out if the commit succeeds, but skips beforeCommit',
  committed: 'after its unit of work had committed. It was passed on, but skipped beforeCommit',
  'rolled back': 'after its unit of work had rolled back. It was dropped',
};

function warnOfLateEvent(event: object, state: keyof typeof LATE_EVENT_OUTCOMES): void {
  warn(
    'TYPEMUX_LATE_EVENT',
    `${classNameOf(event)} was published ${LATE_EVENT_OUTCOMES[state]}. Await the code that publishes it inside the unit.`,
  );
}
