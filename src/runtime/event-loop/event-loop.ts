import { announce } from '../../announce.js';
import { checkCount, checkFunction, checkOptions, refusal } from '../../internal/arguments.js';
import { eventName } from '../../internal/describe.js';
import { checkEvent, checkEventClass, type EventClass } from '../../event.js';
import { coreOf, type Core } from '../../mux/core/core.js';
import { AsyncDelivery } from '../../mux/dispatch/async-delivery.js';
import type { TypeMux } from '../../mux/type-mux.js';
import { isAbort } from '../../internal/abort.js';
import { checkPublishAsync, type Publisher, type PublishOptions } from '../../publisher.js';
import { withPublisher } from '../../scope.js';
import { BoundedQueue } from '../../internal/bounded-queue.js';
import { warn } from '../../internal/warn.js';
import { createBreather } from '../../internal/yielder.js';
import { AfterEvent, AfterInit, BeforeEvent, Exit, Init, type Action } from './phases.js';
import { Steps } from './step-runner.js';

/**
 * The options of `new EventLoop`.
 *
 * @example
 * class Render {}
 * const options: EventLoopOptions = { phases: [Render], capacity: 100 };
 */
export interface EventLoopOptions {
  /** A new instance of each is delivered after every `AfterEvent`. */
  phases?: readonly (new () => object)[] | undefined;
  /** How many events and actions may be queued. The default is 100,000. */
  capacity?: number | undefined;
}

interface Turn {
  /** An event, or an action. */
  readonly subject: object;
  readonly mode?: PublishOptions['mode'];
  /** Where the event enters, if not at the loop's own mux. */
  readonly at?: Core;
  /** Called when the turn is over, or will never come. */
  readonly done?: () => void;
}

/**
 * A publisher that queues, and delivers one event at a time with phases around each.
 *
 * @example
 * const loop = new EventLoop(mux);
 * loop.publish(new OrderPlaced('42'));
 * loop.enqueue(() => loop.exit());
 * await loop.run();
 */
export class EventLoop implements Publisher {
  /** @internal */
  readonly mux: TypeMux;
  readonly #core: Core;
  readonly #phases: readonly (new () => object)[];
  readonly #queue: BoundedQueue<Turn>;
  readonly #steps = new Steps();
  readonly #states = new Map<unknown, unknown>();
  readonly #exit = new AbortController();
  #failure: { error: unknown } | undefined;
  #wake: (() => void) | undefined;
  #started = false;
  #warned = false;

  constructor(mux: TypeMux, options: EventLoopOptions = {}) {
    this.#core = coreOf(mux, 'new EventLoop');
    checkOptions(options, ['phases', 'capacity'], 'new EventLoop');
    const { phases = [], capacity = 100_000 } = options;
    if (!(Symbol.iterator in Object(phases)))
      throw refusal('new EventLoop', 'a list of classes as phases', phases);
    for (const phase of phases) checkEventClass(phase, 'new EventLoop');
    checkCount(capacity, 'new EventLoop', 'capacity');
    this.mux = mux;
    this.#phases = [...phases];
    this.#queue = new BoundedQueue(capacity);
  }

  /** @internal */
  get exiting(): AbortSignal {
    return this.#exit.signal;
  }

  /** Runs until `exit()`, the mux's `close()` or a failure, with which it rejects after delivering `Exit`. */
  async run(): Promise<void> {
    if (this.#started) throw new Error('run() was called twice on one EventLoop. Make a new one.');
    this.#core.lifecycle.checkOpen('run');
    this.#started = true;
    const detach = this.#core.lifecycle.attach({ closing: () => this.exit() });
    await withPublisher(this, () => this.#takeTurns()).catch((error: unknown) => this.#fail(error));
    detach();
    // The queue is gone, so what the handlers of Exit publish goes straight to the mux.
    await withPublisher(this.mux, () =>
      this.#step({ subject: new Exit(this.#failure?.error), mode: 'isolated' }),
    );
    if (this.#failure) throw this.#failure.error;
  }

  /** Queues an event. Throws a `RangeError` when the queue is full. */
  publish(event: object): void {
    checkEvent(event, 'publish');
    this.#add({ subject: event });
  }

  /** Waits for room, and resolves once the event is queued. */
  async publishAsync(event: object, options?: PublishOptions): Promise<void> {
    checkPublishAsync(event, options);
    await this.#addWhenRoom({ subject: event, mode: options?.mode }, options?.signal);
  }

  wants(type: EventClass): boolean {
    return this.mux.wants(type);
  }

  /** Queues a function. It is awaited in its turn, with the same phases around it as an event. */
  enqueue(action: Action): void {
    checkFunction(action, 'enqueue', 'the action');
    this.#add({ subject: action });
  }

  /** Starts async work beside the loop, and queues the event or action that it gives. `signal` aborts at exit. */
  // eslint-disable-next-line @typescript-eslint/no-invalid-void-type -- a task may give nothing
  spawn(task: (signal: AbortSignal) => PromiseLike<object | undefined | void>): void {
    checkFunction(task, 'spawn', 'the task');
    withPublisher(this, () =>
      this.#steps.outside(async () => {
        const subject = await task(this.exiting);
        if (subject === undefined) return;
        if (typeof subject !== 'function') checkEvent(subject, 'spawn');
        await this.#addWhenRoom({ subject });
      }),
    ).catch((error: unknown) => {
      if (!this.exiting.aborted) this.#fail(error);
      else if (!isAbort(error, this.exiting)) this.#report(error);
    });
  }

  /** Runs `fn` while the loop delivers nothing, and gives its result. Events queue up meanwhile. */
  async suspend<T>(fn: () => T | PromiseLike<T>): Promise<T> {
    checkFunction(fn, 'suspend', 'its argument');
    return this.#steps.suspend(fn);
  }

  /** Ends the loop after the current turn. What is queued raises the `dropped` notice. */
  exit(): void {
    this.#exit.abort();
    for (const turn of this.#queue.empty()) this.#drop(turn);
    this.#wake?.();
  }

  /** The loop's one instance of a class, made on first use. Plugins share state through it. */
  state<T extends object>(type: new () => T): T {
    checkFunction(type, 'state', 'the class');
    if (!this.#states.has(type)) this.#states.set(type, new type());
    return this.#states.get(type) as T;
  }

  /**
   * Queues an event that enters at another mux, and resolves when its turn is over.
   * @internal
   */
  feed(event: object, at: Core, canWait: boolean): Promise<void> {
    let done!: () => void;
    const over = new Promise<void>((resolve) => (done = resolve));
    if (canWait) void this.#steps.outside(() => this.#addWhenRoom({ subject: event, at, done }));
    else this.#add({ subject: event, at, done });
    return over;
  }

  async #takeTurns(): Promise<void> {
    await this.#step({ subject: new Init() });
    await this.#step({ subject: new AfterInit() });
    for (const breathe = createBreather(); !this.exiting.aborted; await breathe()) {
      const turn = this.#queue.shift();
      if (turn) await this.#take(turn).finally(turn.done);
      else await new Promise<void>((resolve) => (this.#wake = resolve));
    }
  }

  async #take(turn: Turn): Promise<void> {
    await this.#step({ subject: new BeforeEvent(turn.subject) });
    await this.#step(turn);
    await this.#step({ subject: new AfterEvent(turn.subject) });
    for (const Phase of this.#phases) await this.#step({ subject: new Phase() });
  }

  // Not through mux.publishAsync: a mux that closes lets running work finish, and Exit is part of that.
  #step({ subject, mode, at = this.#core }: Turn): Promise<void> {
    return this.#steps.run(() =>
      typeof subject === 'function' ? (subject as Action)() : new AsyncDelivery(at, subject).publish(mode),
    );
  }

  #add(turn: Turn): void {
    if (this.exiting.aborted) return this.#drop(turn);
    if (this.#queue.full) {
      throw new RangeError(
        `The event loop's queue is full, and cannot take ${eventName(turn.subject)}. ` +
          'Outside its handlers, await publishAsync(), which waits for room; or give it more capacity.',
      );
    }
    announceEvent(turn);
    this.#queue.push(turn);
    this.#wake?.();
  }

  #addWhenRoom(turn: Turn, signal?: AbortSignal): Promise<void> | undefined {
    if (this.#queue.full && !this.#steps.callerIsInside) {
      announceEvent(turn);
      return this.#queue.pushWhenRoom(turn, signal);
    }
    this.#add(turn);
    return undefined;
  }

  #drop({ subject, done }: Turn): void {
    done?.();
    if (this.#core.notices.raise('dropped', { event: subject, reason: 'exit' }) || this.#warned) return;
    this.#warned = true;
    warn(
      'TYPEMUX_DROPPED_AT_EXIT',
      `An event loop exited without delivering ${eventName(subject)}. To finish the queue first, use ` +
        "loop.enqueue(() => loop.exit()). To accept such drops, listen to the mux's 'dropped' notice.",
    );
  }

  #fail(error: unknown): void {
    if (this.#failure) this.#report(error);
    else this.#failure = { error };
    this.exit();
  }

  /** For a failure that `run` cannot reject with any more. */
  #report(error: unknown): void {
    this.#core.notices.reportFailure(error, new Exit(this.#failure?.error), 'EventLoop');
  }
}

function announceEvent({ subject }: Turn): void {
  if (typeof subject !== 'function') announce(subject);
}
