import { AsyncResource } from 'node:async_hooks';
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
import { isolateContext } from '../../internal/isolate-context.js';
import { QUEUES_FOR, TAKE_COMMITTED } from '../../internal/process-state.js';
import { warn } from '../../internal/warn.js';
import { createYielder } from '../../internal/yielder.js';
import { internalsOf, type MuxInternals, type TypeMux } from '../../mux/index.js';
import {
  checkPublishAsync,
  runDiscardHooks,
  runPublishHooks,
  type Publisher,
  type PublishOptions,
  type TakeCommitted,
} from '../../publisher.js';
import { runInScope } from '../../scope.js';
import { CommittedTurns } from './committed-turns.js';
import { AfterEvent, AfterInit, BeforeEvent, Exit, Init, type Action } from './phases.js';
import { StepRunner } from './step-runner.js';
import type { Turn } from './turn.js';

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
  readonly #committed: CommittedTurns;
  readonly #steps = new StepRunner();
  readonly #states = new Map<unknown, unknown>();
  readonly #exit = new AbortController();
  #failure: { error: unknown } | undefined;
  #wake: (() => void) | undefined;
  #phase: 'new' | 'running' | 'ended' = 'new';
  #detach: (() => void) | undefined;
  #finishing: Promise<void> | undefined;
  /** The async context of `run`. Events that outlast the loop must not get that of another request. */
  #context = new AsyncResource('typemux.loop');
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
    this.#committed = new CommittedTurns(
      this.#internals,
      () => this.#phase !== 'new' || this.exiting.aborted,
    );
  }

  /** @internal */
  get exiting(): AbortSignal {
    return this.#exit.signal;
  }

  /** @internal */
  get [QUEUES_FOR](): TypeMux {
    return this.mux;
  }

  /** @internal */
  get [TAKE_COMMITTED](): TakeCommitted | undefined {
    // A subclass or a spy must still see each call.
    if (this.publishAsync !== EventLoop.prototype.publishAsync) return undefined;
    return (events, passOn) =>
      this.#internals.fullyClosed ? passOn(this.mux) : this.enqueueCommitted(events, this.#internals);
  }

  /** Runs until `exit()`, the mux's `close()` or a failure, with which it rejects after delivering `Exit`. */
  async run(): Promise<void> {
    if (this.#phase !== 'new') throw new Error('run() was called twice on one EventLoop. Make a new one.');
    this.#internals.checkOpen('run');
    this.#phase = 'running';
    this.#context = new AsyncResource('typemux.loop');
    this.#attach();
    await runInScope(this, () => this.#runTurns()).catch((error: unknown) => this.#fail(error));
    this.#phase = 'ended';
    await this.#finishCommitted();
    // The queue is gone, so what the handlers of Exit publish goes straight to the mux.
    await runInScope(this.mux, () => this.#step({ item: new Exit(this.#failure?.error), mode: 'isolated' }));
    await this.#finishCommitted();
    this.#detach?.();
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
    return this.#steps.suspend(fn).finally(() => this.#committed.count(false));
  }

  /** Ends the loop after the current turn. What is queued raises the `dropped` notice, unless a unit of work committed it. */
  exit(): void {
    this.#exit.abort();
    for (const turn of this.#queue.empty()) if (!this.#committed.has(turn)) this.#drop(turn);
    this.#wake?.();
    void this.#finishCommitted();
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

  /**
   * Queues a committed unit's events, and resolves when there was room for all. `done` follows the last one's turn.
   * @internal
   */
  async enqueueCommitted(events: readonly object[], at: MuxInternals, done?: () => void): Promise<void> {
    const { isCalledFromStep } = this.#steps;
    const turns = this.#committed.add(events, at, done, this.exiting.aborted && isCalledFromStep);
    if (turns.length === 0) return done?.();
    let room: Promise<void> | undefined;
    for (const turn of turns) {
      runPublishHooks(turn.item);
      if (this.#queue.full) room = this.#queue.pushWhenRoom(turn, undefined);
      else if (!this.exiting.aborted) this.#queue.push(turn);
    }
    this.#committed.count();
    this.#wake?.();
    if (this.exiting.aborted || this.#internals.closed) this.exit();
    // If the loop is never run, `close` has to deliver these events.
    else if (!this.#detach) this.#attach();
    if (room && !isCalledFromStep && !this.#steps.isCalledFromSuspension) await room;
  }

  #attach(): void {
    this.#detach?.();
    this.#detach = this.#internals.addLifecycleHooks({
      closing: () => this.exit(),
      // An action that awaits `drain` or `close` would wait for the events that are queued behind it.
      flush: () => {
        if (this.#steps.isCalledFromStep || this.#steps.isCalledFromSuspension) this.#committed.count(true);
      },
    });
  }

  /** After an exit, delivers the committed events that will get no turn. */
  #finishCommitted(): Promise<void> | undefined {
    if (this.#committed.size === 0) return this.#finishing;
    this.#committed.count();
    const deliverAll = async (): Promise<void> => {
      // The caller of `exit` may call `run` next, and `Init` comes first.
      await Promise.resolve();
      for (const turn of this.#committed) {
        if (this.#phase === 'running') break;
        await isolateContext(() => this.#step(turn)).catch((error: unknown) => this.#report(error));
        turn.done?.();
      }
      this.#finishing = undefined;
      if (this.#phase === 'new') this.#detach?.();
    };
    return (this.#finishing ??= this.#context.runInAsyncScope(() => runInScope(this, deliverAll)));
  }

  async #runTurns(): Promise<void> {
    await this.#step({ item: new Init() });
    await this.#step({ item: new AfterInit() });
    // Otherwise a screen would stay blank until the first event.
    if (this.#queue.size === 0 && !this.exiting.aborted) await this.#runPhases();
    for (const maybeYield = createYielder(); !this.exiting.aborted; await maybeYield()) {
      const turn = this.#queue.shift();
      if (turn)
        await isolateContext(() => this.#runTurn(turn)).finally(
          () => this.#committed.has(turn) || turn.done?.(),
        );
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

  #step(turn: Turn): Promise<void> {
    const { item, mode, at = this.#internals } = turn;
    const isEvent = typeof item !== 'function';
    return this.#steps.run(async () => {
      const gate = this.#committed.has(turn) ? undefined : at.gate;
      this.#committed.begin(turn);
      // A delivery is counted in place of the events behind it, so that `drain` does not wait for a full stream.
      if (isEvent) at.beginWork();
      this.#committed.count(isEvent);
      try {
        // mux.publishAsync would reject on a closed mux, and the current turn and Exit must still be delivered.
        await (isEvent
          ? (gate?.takeAsync(item, at, { mode }) ?? at.deliver(item, mode))
          : (item as Action)());
      } finally {
        this.#committed.count(false);
        if (isEvent) at.endWork();
      }
    });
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
