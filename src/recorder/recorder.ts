/// <reference lib="esnext.disposable" preserve="true" />
import timers from 'node:timers';
import { types } from 'node:util';
import { checkEvent, checkEventClass, isOfClass, type EventClass } from '../event.js';
import { abortReason, onAbort, throwIfAborted } from '../internal/abort.js';
import { checkDuration, checkFunction, checkOptions, invalidArgument } from '../internal/arguments.js';
import { className } from '../internal/describe.js';
import { FORWARDS_TO, rejectOtherVersion, TAKE_COMMITTED } from '../internal/process-state.js';
import { isThenable } from '../internal/thenable.js';
import { internalsOf, type Notices, type TypeMux } from '../mux/index.js';
import {
  checkPublishAsync,
  checkPublisher,
  findTakeCommitted,
  publishTo,
  runPublishHooks,
  type Publisher,
  type PublishOptions,
  type TakeCommitted,
} from '../publisher.js';
import { observeSchedule, type DueTime, type ScheduleChange } from '../schedule-change.js';
import { describeFailures, describeRecorded } from './describe-recorded.js';
import { Forwarding } from './forwarding.js';

// Fake timers replace the globals. With those, `waitFor` would never time out, or would when a test moves the clock.
const setRealTimeout = timers.setTimeout;
const clearRealTimeout = timers.clearTimeout;

interface WaitOptions<E> {
  /** It must be synchronous. */
  where?: ((event: E) => boolean) | undefined;
  /** In real time, also under fake timers. The default is 2,000. */
  timeoutMs?: number | undefined;
  signal?: AbortSignal | undefined;
}

/**
 * A publisher that keeps every event, for tests. It works with any test runner.
 *
 * @example
 * const recorder = new Recorder();
 * await withPublisher(recorder, () => placeOrder('42'));
 * console.log(recorder.single(OrderPlaced).orderId);
 */
export class Recorder implements Publisher, Disposable {
  readonly #forwardTo: Publisher | undefined;
  readonly #forwarding: Forwarding | undefined;
  readonly #waiters = new Set<(event: object) => void>();
  #events: object[] = [];
  #snapshot: readonly object[] | undefined;
  #changes: ScheduleChange[] = [];
  #failures: Notices['error'][] = [];
  #detach: (() => void) | undefined;

  /** With `forwardTo`, each event is recorded and then passed on. */
  constructor(options: { forwardTo?: Publisher | undefined } = {}) {
    checkOptions(options, ['forwardTo'], 'new Recorder');
    if (options.forwardTo !== undefined) checkPublisher(options.forwardTo, 'new Recorder');
    this.#forwardTo = options.forwardTo;
    this.#forwarding = options.forwardTo && new Forwarding((failure) => this.#failures.push(failure));
    observeSchedule(this, (change) => {
      this.#changes.push(change);
      this.#forwarding?.add([change]);
    });
  }

  /**
   * Records all that is published to `mux` or its children, from any scope, until `detach()`. It also keeps their failures.
   * Given a bus, it records each committed event once, and keeps the failures of all its handlers.
   */
  static attach(mux: TypeMux | { readonly afterCommit: TypeMux }): Recorder {
    const recorder = new Recorder();
    const { afterCommit = mux } = Object(mux) as { afterCommit?: TypeMux };
    const internals = internalsOf(afterCommit, 'Recorder.attach');
    const observing = internals.observe((event) => recorder.#record(event));
    const removeObserver = internals.observeFailures((failure) => recorder.#failures.push(failure));
    const removeScheduleObserver = observeSchedule(internals, (change) => recorder.#changes.push(change));
    recorder.#detach = (): void => {
      observing.unsubscribe();
      removeObserver();
      removeScheduleObserver();
    };
    return recorder;
  }

  /** @internal */
  get [FORWARDS_TO](): Publisher | undefined {
    return this.#forwardTo;
  }

  /** @internal */
  get [TAKE_COMMITTED](): TakeCommitted | undefined {
    const take = findTakeCommitted(this.#forwardTo);
    const forwarding = this.#forwarding;
    // A subclass or a spy must still see each call.
    if (!take || !forwarding || this.publishAsync !== Recorder.prototype.publishAsync) return undefined;
    return (events, passOn) => {
      for (const event of events) this.#record(event);
      return forwarding.run(events, () =>
        take(events, (next, scope = this) => passOn(next, scope === this.#forwardTo ? this : scope)),
      );
    };
  }

  /** The events so far, oldest first. */
  get events(): readonly object[] {
    return (this.#snapshot ??= Object.freeze([...this.#events]));
  }

  /** The calls of `schedule` so far, oldest first. They are not among `events`. A key is given as text. */
  get scheduled(): readonly ({ readonly event: object; readonly key?: string } & DueTime)[] {
    return this.#changes.flatMap(({ scheduled, key }) =>
      scheduled ? { ...scheduled, ...(key && { key }) } : [],
    );
  }

  /** The calls of `unschedule` so far, oldest first. */
  get unscheduled(): readonly { readonly type: EventClass; readonly key: string }[] {
    return this.#changes.flatMap(({ scheduled, type, key }) =>
      scheduled ? [] : { type, key: key as string },
    );
  }

  /**
   * The `error` notices so far: the failures that no caller heard of. After `attach`, they are all those of the mux. With
   * `forwardTo`, they are those of the events that this recorder passed on, and of their follow-up events.
   */
  get failures(): readonly Notices['error'][] {
    // The failures of such a mux are out of sight, so an empty list could be false.
    rejectOtherVersion(this.#forwardTo, 'mux', 'Recorder.failures');
    return [...this.#failures];
  }

  publish(event: object): void {
    checkEvent(event, 'publish');
    runPublishHooks(event);
    this.#record(event);
    this.#forwarding?.run([event], () => this.#forwardTo?.publish(event));
  }

  async publishAsync(event: object, options?: PublishOptions): Promise<void> {
    checkPublishAsync(event, options);
    runPublishHooks(event);
    this.#record(event);
    const target = this.#forwardTo;
    if (target) await this.#forwarding?.run([event], () => publishTo(target, event, options));
  }

  /** The events of this class and its subclasses. */
  ofType<E extends object>(type: EventClass<E>): E[] {
    checkEventClass(type, 'ofType');
    // eslint-disable-next-line prefer-rest-params -- the signature has no such parameter
    refuseFields(arguments[1], 'ofType');
    return this.#events.filter((event) => isOfClass(event, type));
  }

  /** The one event of this class. Throws if there is none, or more than one. */
  single<E extends object>(type: EventClass<E>): E {
    checkEventClass(type, 'single');
    // eslint-disable-next-line prefer-rest-params -- the signature has no such parameter
    refuseFields(arguments[1], 'single');
    const [event, ...others] = this.ofType(type);
    if (event && others.length === 0) return event;
    const found = event ? others.length + 1 : 'none';
    throw this.#failure(`Expected exactly one ${className(type)}, but found ${found}.`, type);
  }

  /** The first matching event: one already recorded, or else the next to come. */
  async waitFor<E extends object>(type: EventClass<E>, options: WaitOptions<E> = {}): Promise<E> {
    checkEventClass(type, 'waitFor');
    checkOptions(options, ['where', 'timeoutMs', 'signal'], 'waitFor');
    const { where = (): boolean => true, timeoutMs = 2000, signal } = options;
    checkFunction(where, 'waitFor', 'where');
    if (types.isAsyncFunction(where)) throw asyncWhere();
    checkDuration(timeoutMs, 'waitFor', 'timeoutMs');
    throwIfAborted(signal);
    const past = this.ofType(type).find((event) => satisfies(event, where));
    if (past) return past;

    return new Promise((resolve, reject) => {
      const stopWaiting = (): void => {
        this.#waiters.delete(check);
        clearRealTimeout(timer);
        removeAbortListener?.();
      };
      const fail = (error: unknown): void => {
        stopWaiting();
        reject(error);
      };
      const check = (event: object): void => {
        try {
          if (!isOfClass(event, type) || !satisfies(event, where)) return;
          stopWaiting();
          resolve(event);
        } catch (error) {
          // A broken `where` fails the test that waits, not the code that published.
          fail(error);
        }
      };
      const timeOut = (): void =>
        fail(this.#failure(`No matching ${className(type)} came within ${timeoutMs} ms.`, type));
      const timer = timeoutMs === Infinity ? undefined : setRealTimeout(timeOut, timeoutMs);
      this.#waiters.add(check);
      const removeAbortListener = onAbort(signal, () => fail(abortReason(signal)));
    });
  }

  /** Forgets all that was recorded. A pending `waitFor` goes on waiting. */
  clear(): void {
    this.#events = [];
    this.#changes = [];
    this.#failures = [];
    this.#forwarding?.clear();
    this.#snapshot = undefined;
  }

  /** Detaches a recorder made by `attach`. Its events stay readable. */
  detach(): void {
    this.#detach?.();
  }

  [Symbol.dispose](): void {
    this.detach();
  }

  #record(event: object): void {
    this.#events.push(event);
    this.#snapshot = undefined;
    for (const waiter of [...this.#waiters]) waiter(event);
  }

  #failure(problem: string, type: EventClass): Error {
    return new Error(`${problem}\n${describeRecorded(this, [type])}${describeFailures(this.#failures)}`);
  }
}

/** They would be ignored. Other arguments pass, such as the index from `types.map(...)`. */
function refuseFields(given: unknown, caller: string): void {
  if (Object(given) === given)
    throw invalidArgument(caller, 'only a class', given, 'Check the fields of its result.');
}

function satisfies<E>(event: E, where: (event: E) => unknown): boolean {
  const answer = where(event);
  if (!isThenable(answer)) return Boolean(answer);
  // Nobody will await it, and the error below names the mistake.
  answer.then(undefined, () => undefined);
  throw asyncWhere();
}

function asyncWhere(): TypeError {
  return new TypeError(
    'waitFor() needs a where that returns true or false, but this one returns a promise, which would match every event. ' +
      'Remove async, and await what it needs before or after waitFor().',
  );
}
