import { checkEvent, checkEventClass, type EventClass } from '../../event.js';
import { isAbort } from '../../internal/abort.js';
import {
  checkFunction,
  checkOptions,
  checkPositiveInteger,
  invalidArgument,
} from '../../internal/arguments.js';
import { BoundedQueue } from '../../internal/bounded-queue.js';
import { classNameOf } from '../../internal/describe.js';
import { warn } from '../../internal/warn.js';
import { createYielder } from '../../internal/yielder.js';
import { internalsOf, type MuxInternals, type TypeMux } from '../../mux/index.js';
import {
  checkPublishAsync,
  runDiscardHooks,
  runPublishHooks,
  type Publisher,
  type PublishOptions,
} from '../../publisher.js';
import { runInScope } from '../../scope.js';
import { AfterEvent, AfterInit, BeforeEvent, Exit, Init, type Action } from './phases.js';
import { StepRunner } from './step-runner.js';

/**
 * The options of `new EventLoop`.
 *
 * @example
 * class Render {}
 * const options: EventLoopOptions = { phases: [Render], capacity: 100 };
 */
export interface EventLoopOptions {
  /** A new instance of each is delivered after every `AfterEvent`, and after `AfterInit` if nothing is queued. */
  phases?: readonly (new () => object)[] | undefined;
  /** How many events and actions may be queued. The default is 100,000. */
  capacity?: number | undefined;
}

interface Turn {
  /** An event, or an action. */
  readonly item: object;
  readonly mode?: PublishOptions['mode'];
  /** The mux that gets the event. The default is the loop's own mux. */
  readonly at?: MuxInternals;
  /** Called when the turn has finished, or was dropped. */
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
  readonly #internals: MuxInternals;
  readonly #phases: readonly (new () => object)[];
  readonly #queue: BoundedQueue<Turn>;
  readonly #steps = new StepRunner();
  readonly #states = new Map<unknown, unknown>();
  readonly #exit = new AbortController();
  #failure: { error: unknown } | undefined;
  #wake: (() => void) | undefined;
  #started = false;
  #warned = false;

  constructor(mux: TypeMux, options: EventLoopOptions = {}) {
    this.#internals = internalsOf(mux, 'new EventLoop');
    checkOptions(options, ['phases', 'capacity'], 'new EventLoop');
    const { phases = [], capacity = 100_000 } = options;
    if (!(Symbol.iterator in Object(phases)))
      throw invalidArgument('new EventLoop', 'a list of classes as phases', phases);
    for (const phase of phases) checkEventClass(phase, 'new EventLoop');
    checkPositiveInteger(capacity, 'new EventLoop', 'capacity');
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
    this.#internals.checkOpen('run');
    this.#started = true;
    const detach = this.#internals.addLifecycleHooks({ closing: () => this.exit() });
    await runInScope(this, () => this.#runTurns()).catch((error: unknown) => this.#fail(error));
    detach();
    // The queue is gone, so what the handlers of Exit publish goes straight to the mux.
    await runInScope(this.mux, () => this.#step({ item: new Exit(this.#failure?.error), mode: 'isolated' }));
    if (this.#failure) throw this.#failure.error;
  }

  /** Queues an event. Throws a `RangeError` when the queue is full. */
  publish(event: object): void {
    checkEvent(event, 'publish');
    this.#add({ item: event });
  }

  /** Waits for room, and resolves once the event is queued. */
  async publishAsync(event: object, options?: PublishOptions): Promise<void> {
    checkPublishAsync(event, options);
    await this.#addWhenRoom({ item: event, mode: options?.mode }, options?.signal);
  }

  wants(type: EventClass): boolean {
    return this.mux.wants(type);
  }

  /** Queues a function. It is awaited in its turn, with the same phases around it as an event. */
  enqueue(action: Action): void {
    checkFunction(action, 'enqueue', 'the action');
    this.#add({ item: action });
  }

  /** Starts async work beside the loop, and queues the event or action that it gives. `signal` aborts at exit. */
  // eslint-disable-next-line @typescript-eslint/no-invalid-void-type -- a task may give nothing
  spawn(task: (signal: AbortSignal) => PromiseLike<object | undefined | void>): void {
    checkFunction(task, 'spawn', 'the task');
    runInScope(this, () =>
      this.#steps.outside(async () => {
        const item = await task(this.exiting);
        if (item === undefined) return;
        if (typeof item !== 'function') checkEvent(item, 'spawn');
        await this.#addWhenRoom({ item });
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
   * Queues an event for another mux, and resolves when its turn is over.
   * @internal
   */
  enqueueFor(
    event: object,
    at: MuxInternals,
    canWait: boolean,
    mode?: PublishOptions['mode'],
  ): Promise<void> {
    let done!: () => void;
    const over = new Promise<void>((resolve) => (done = resolve));
    if (canWait) void this.#steps.outside(() => this.#addWhenRoom({ item: event, at, done, mode }));
    else this.#add({ item: event, at, done });
    return over;
  }

  async #runTurns(): Promise<void> {
    await this.#step({ item: new Init() });
    await this.#step({ item: new AfterInit() });
    // Otherwise a screen would stay blank until the first event.
    if (this.#queue.size === 0 && !this.exiting.aborted) await this.#runPhases();
    for (const maybeYield = createYielder(); !this.exiting.aborted; await maybeYield()) {
      const turn = this.#queue.shift();
      if (turn) await this.#runTurn(turn).finally(turn.done);
      else await new Promise<void>((resolve) => (this.#wake = resolve));
    }
  }

  async #runTurn(turn: Turn): Promise<void> {
    await this.#step({ item: new BeforeEvent(turn.item) });
    await this.#step(turn);
    await this.#step({ item: new AfterEvent(turn.item) });
    await this.#runPhases();
  }

  async #runPhases(): Promise<void> {
    for (const Phase of this.#phases) await this.#step({ item: new Phase() });
  }

  // mux.publishAsync would reject on a closed mux, and the current turn and Exit must still be delivered.
  #step({ item, mode, at = this.#internals }: Turn): Promise<void> {
    return this.#steps.run(() => (typeof item === 'function' ? (item as Action)() : at.deliver(item, mode)));
  }

  #add(turn: Turn): void {
    if (this.exiting.aborted) return this.#drop(turn);
    if (this.#queue.full) {
      throw new RangeError(
        `The event loop's queue is full, and cannot take ${classNameOf(turn.item)}. ` +
          'Outside its handlers, await publishAsync(), which waits for room; or give it more capacity.',
      );
    }
    runHooksForEvent(turn);
    this.#queue.push(turn);
    this.#wake?.();
  }

  #addWhenRoom(turn: Turn, signal?: AbortSignal): Promise<void> | undefined {
    if (this.#queue.full && !this.#steps.isCalledFromStep) {
      runHooksForEvent(turn);
      return this.#queue.pushWhenRoom(turn, signal);
    }
    this.#add(turn);
    return undefined;
  }

  #drop({ item, done }: Turn): void {
    done?.();
    if (typeof item !== 'function') runDiscardHooks(item);
    if (this.#internals.reportDropped(item, 'exit') || this.#warned) return;
    this.#warned = true;
    warn(
      'TYPEMUX_DROPPED_AT_EXIT',
      `An event loop exited without delivering ${classNameOf(item)}. To finish the queue first, use ` +
        "loop.enqueue(() => loop.exit()). To accept such drops, listen to the mux's 'dropped' notice.",
    );
  }

  #fail(error: unknown): void {
    if (this.#failure) this.#report(error);
    else this.#failure = { error };
    this.exit();
  }

  /** Reports a failure that came too late to reject `run`. */
  #report(error: unknown): void {
    this.#internals.reportFailure(error, new Exit(this.#failure?.error), 'EventLoop');
  }
}

function runHooksForEvent({ item }: Turn): void {
  if (typeof item !== 'function') runPublishHooks(item);
}

/** For the parts that take a mux or a loop. It also knows a loop from the package's other build. */
export function splitTarget(target: TypeMux | EventLoop): { mux: TypeMux; loop: EventLoop | undefined } {
  const loop = 'enqueueFor' in Object(target) ? (target as EventLoop) : undefined;
  return { mux: loop?.mux ?? (target as TypeMux), loop };
}
