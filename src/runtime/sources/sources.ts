/// <reference lib="esnext.disposable" preserve="true" />
import type { EventClasses, EventOf } from '../../event.js';
import { onAbort } from '../../internal/abort.js';
import { checkBoolean, checkOptions, invalidArgument } from '../../internal/arguments.js';
import {
  ANY_CLASS,
  internalsOf,
  type EventStream,
  type ManagedStream,
  type StreamOptions,
  type TypeMux,
} from '../../mux/index.js';
import { splitTarget, type EventLoop } from '../event-loop/event-loop.js';
import { SourceRun, type Source } from './source-run.js';

const MAX_ENDED_IDS = 10_000;

interface SourceEntry {
  readonly source: Source;
  readonly description: string;
  readonly run: SourceRun;
  streams: ManagedStream<object>[];
  /** Set when the source starts. */
  finished?: Promise<void>;
}

/**
 * Named producers of events that start and stop. The events of a source enter at `mux.child(id)`.
 *
 * @example
 * const sources = new Sources(mux);
 * sources.add('import', () => publishAsync(new OrderPlaced('42')), { start: true });
 */
export class Sources implements AsyncDisposable {
  readonly #mux: TypeMux;
  readonly #loop: EventLoop | undefined;
  readonly #entries = new Map<string, SourceEntry>();
  #ended = new Set<string>();
  readonly #stopping = new Set<Promise<void>>();
  readonly #detach: ((() => void) | undefined)[];
  #closed = false;

  /** Given an event loop, the events wait their turn in its queue. The sources stop when it or the mux ends. */
  constructor(target: TypeMux | EventLoop) {
    ({ mux: this.#mux, loop: this.#loop } = splitTarget(target));
    const internals = internalsOf(this.#mux, 'new Sources');
    internals.checkOpen('new Sources');
    const close = (): void => void this.close();
    this.#closed = this.#loop?.exiting.aborted ?? false;
    this.#detach = [internals.addLifecycleHooks({ closing: close }), onAbort(this.#loop?.exiting, close)];
  }

  /** Registers a source. It waits for `start(id)`, unless `start` is true. */
  add(
    id: string,
    source: Source,
    options: { description?: string | undefined; start?: boolean | undefined } = {},
  ): void {
    checkOptions(options, ['description', 'start'], 'add');
    const { description = '', start = false } = options;
    if (typeof description !== 'string') throw invalidArgument('add', 'a string as description', description);
    checkBoolean(start, 'add', 'start');
    if (typeof source !== 'function' && !(Symbol.asyncIterator in Object(source))) {
      throw invalidArgument('add', 'an async iterable or a function as the source', source);
    }
    if (this.#closed) throw new Error('add() was called on closed Sources. Make new ones.');
    if (this.#entries.has(id) || this.#ended.has(id)) {
      throw new Error(
        `The source id ${JSON.stringify(id)} is used up, and nothing restarts. Choose another id.`,
      );
    }
    this.#entries.set(id, {
      source,
      description,
      run: new SourceRun(id, this.#mux, this.#loop),
      streams: [],
    });
    if (start) this.start(id);
  }

  /** Starts a source, unless it is running. */
  start(id: string): void {
    const entry = this.#find(id, 'start');
    entry.finished ??= entry.run.run(entry.source).then(() => this.#remove(id, entry));
  }

  /** Aborts a source's signal, and waits until the source has returned. */
  async stop(id: string): Promise<void> {
    const entry = this.#find(id, 'stop');
    this.#remove(id, entry);
    entry.run.stop();
    if (!entry.finished) return;
    this.#stopping.add(entry.finished);
    await entry.finished;
    this.#stopping.delete(entry.finished);
  }

  /** The sources that have not ended, in the order of adding. */
  list(): { id: string; description: string; running: boolean }[] {
    return [...this.#entries].map(([id, { description, finished }]) => ({
      id,
      description,
      running: finished !== undefined,
    }));
  }

  /** Like `mux.stream`, for one source's events. It ends with the source. */
  stream<T extends EventClasses>(id: string, type: T, options?: StreamOptions): EventStream<EventOf<T>> {
    return this.#openStream(id, type, options);
  }

  /** Like `stream`, for all of the source's events. */
  streamAny(id: string, options?: StreamOptions): EventStream<object> {
    return this.#openStream(id, ANY_CLASS, options);
  }

  /** Stops every source. It may be called twice, and leaves the mux open. */
  async close(): Promise<void> {
    this.#closed = true;
    for (const detach of this.#detach) detach?.();
    // The map is read live, because one source's abort listener may stop another.
    for (const id of this.#entries.keys()) void this.stop(id);
    await Promise.all(this.#stopping);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #openStream<E extends object>(
    id: string,
    type: EventClasses | typeof ANY_CLASS,
    options?: StreamOptions,
  ): EventStream<E> {
    const entry = this.#find(id, 'stream');
    const stream = entry.run.internals.openStream<E>(type, options);
    entry.streams = [...entry.streams.filter(({ ended }) => !ended), stream];
    return stream;
  }

  #find(id: string, caller: string): SourceEntry {
    const entry = this.#entries.get(id);
    if (entry) return entry;
    const problem = this.#ended.has(id) ? 'has ended, and nothing restarts' : 'is unknown';
    const others = [...this.#entries.keys()].join(', ') || 'none';
    throw new Error(
      `${caller}(): the source ${JSON.stringify(id)} ${problem}. Add a new one, or use one of: ${others}.`,
    );
  }

  #remove(id: string, entry: SourceEntry): void {
    const { run, streams } = entry;
    if (!this.#entries.delete(id)) return;
    this.#ended.add(id);
    // In bulk, because finding a Set's oldest member gets slow when members are deleted one at a time.
    if (this.#ended.size === 2 * MAX_ENDED_IDS) this.#ended = new Set([...this.#ended].slice(MAX_ENDED_IDS));
    for (const stream of streams) stream.releasePublishers();
    void run.delivered().then(() => streams.forEach((stream) => stream.end()));
    void Promise.resolve(entry.finished).then(run.release);
  }
}
