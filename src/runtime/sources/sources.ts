/// <reference lib="esnext.disposable" preserve="true" />
import { checkFlag, checkOptions, refusal } from '../../internal/arguments.js';
import type { EventClasses, EventOf } from '../../event.js';
import { coreOf } from '../../mux/core/core.js';
import type { TypeMux } from '../../mux/type-mux.js';
import { onAbort } from '../../internal/abort.js';
import { BufferedStream } from '../../mux/streams/buffered-stream.js';
import type { EventStream, StreamOptions } from '../../mux/streams/event-stream.js';
import { EventLoop } from '../event-loop/event-loop.js';
import { SourceRun, type Source } from './source-run.js';

interface Listed {
  readonly source: Source;
  readonly description: string;
  readonly run: SourceRun;
  streams: Pick<BufferedStream<object>, 'ended' | 'end' | 'releasePublishers'>[];
  /** Set at the start. */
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
  readonly #listed = new Map<string, Listed>();
  readonly #ended = new Set<string>();
  readonly #stopping = new Set<Promise<void>>();
  readonly #detach: ((() => void) | undefined)[];
  #closed = false;

  /** Given an event loop, the events wait their turn in its queue. The sources stop when it or the mux ends. */
  constructor(target: TypeMux | EventLoop) {
    this.#loop = target instanceof EventLoop ? target : undefined;
    this.#mux = target instanceof EventLoop ? target.mux : target;
    const { lifecycle } = coreOf(this.#mux, 'new Sources');
    lifecycle.checkOpen('new Sources');
    const close = (): void => void this.close();
    this.#closed = this.#loop?.exiting.aborted ?? false;
    this.#detach = [lifecycle.attach({ closing: close }), onAbort(this.#loop?.exiting, close)];
  }

  /** Lists a source. It waits for `start(id)`, unless `start` is true. */
  add(
    id: string,
    source: Source,
    options: { description?: string | undefined; start?: boolean | undefined } = {},
  ): void {
    checkOptions(options, ['description', 'start'], 'add');
    const { description = '', start = false } = options;
    if (typeof description !== 'string') throw refusal('add', 'a string as description', description);
    checkFlag(start, 'add', 'start');
    if (typeof source !== 'function' && !(Symbol.asyncIterator in Object(source))) {
      throw refusal('add', 'an async iterable or a function as the source', source);
    }
    if (this.#closed) throw new Error('add() was called on closed Sources. Make new ones.');
    if (this.#listed.has(id) || this.#ended.has(id)) {
      throw new Error(
        `The source id ${JSON.stringify(id)} is used up, and nothing restarts. Choose another id.`,
      );
    }
    this.#listed.set(id, { source, description, run: new SourceRun(id, this.#mux, this.#loop), streams: [] });
    if (start) this.start(id);
  }

  /** Starts a source, unless it is running. */
  start(id: string): void {
    const listed = this.#find(id, 'start');
    listed.finished ??= listed.run.run(listed.source).then(() => this.#unlist(id, listed));
  }

  /** Aborts a source's signal, and waits until the source has returned. */
  async stop(id: string): Promise<void> {
    const listed = this.#find(id, 'stop');
    this.#unlist(id, listed);
    listed.run.stop();
    if (!listed.finished) return;
    this.#stopping.add(listed.finished);
    await listed.finished;
    this.#stopping.delete(listed.finished);
  }

  /** The sources that have not ended, in the order of adding. */
  list(): { id: string; description: string; running: boolean }[] {
    return [...this.#listed].map(([id, { description, finished }]) => ({
      id,
      description,
      running: finished !== undefined,
    }));
  }

  /** Like `mux.stream`, for one source's events. It ends with the source. */
  stream<T extends EventClasses>(id: string, type: T, options?: StreamOptions): EventStream<EventOf<T>> {
    const listed = this.#find(id, 'stream');
    const stream = new BufferedStream<EventOf<T>>(coreOf(this.#mux.child(id), 'stream'), type, options);
    listed.streams = [...listed.streams.filter(({ ended }) => !ended), stream];
    return stream;
  }

  /** Stops every source. It may be called twice, and leaves the mux open. */
  async close(): Promise<void> {
    this.#closed = true;
    for (const detach of this.#detach) detach?.();
    // Each is looked up afresh, as one source's abort listener may stop another.
    for (const id of this.#listed.keys()) void this.stop(id);
    await Promise.all(this.#stopping);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #find(id: string, caller: string): Listed {
    const listed = this.#listed.get(id);
    if (listed) return listed;
    const problem = this.#ended.has(id) ? 'has ended, and nothing restarts' : 'is unknown';
    const others = [...this.#listed.keys()].join(', ') || 'none';
    throw new Error(
      `${caller}(): the source ${JSON.stringify(id)} ${problem}. Add a new one, or use one of: ${others}.`,
    );
  }

  #unlist(id: string, { run, streams }: Listed): void {
    if (!this.#listed.delete(id)) return;
    this.#ended.add(id);
    for (const stream of streams) stream.releasePublishers();
    void run.delivered().then(() => streams.forEach((stream) => stream.end()));
  }
}
