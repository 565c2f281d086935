import { checkPublisher, type Publisher } from '../publisher.js';
import type { TypeMux } from '../mux/index.js';
import type { Outbox } from '../outbox/index.js';
import { ApplicationBus } from './application-bus.js';
import type { ClsDatabase } from './transactional/cls-database.js';
import { findHandlers } from './discovery/find-handlers.js';
import type { InstanceFinder } from './discovery/instance-finder.js';
import type { TypeMuxModuleOptions } from './options.js';
import { takeReception } from './reception.js';
import { wrapHooks } from './shutdown-hooks.js';

/** The injection token of the `Application`. It is a string, so that the ES and CommonJS builds agree on it. */
export const APPLICATION = 'TypeMuxModule (import TypeMuxModule.forRoot() to use withEvents)';

/** Takes one Nest application's bus through Nest's hooks, from start-up to shutdown. */
export class Application {
  readonly publisher: Publisher;
  readonly outbox: Outbox | undefined;
  readonly databases: ClsDatabase[] = [];
  /** A test may have replaced the mux with a Recorder. No handler or consumer runs then. */
  readonly #bus: ApplicationBus | undefined;
  readonly #finder: InstanceFinder;
  readonly #releaseDefault: () => void;
  /** The instances of the start-up whose `onApplicationShutdown` has yet to end, this one included. */
  #lastHooks = new Set<object>();
  #stopping: Promise<void> | undefined;
  #draining: Promise<void> | undefined;

  constructor(publisher: Publisher, options: TypeMuxModuleOptions, finder: InstanceFinder) {
    checkPublisher(publisher, 'TypeMuxModule');
    const { earlyEvents, releaseDefault } = takeReception(publisher);
    this.publisher = publisher;
    this.#bus = earlyEvents && new ApplicationBus(publisher as TypeMux, options, this.databases, earlyEvents);
    this.#finder = finder;
    this.outbox = options.outbox;
    this.#releaseDefault = releaseDefault;
  }

  onModuleInit(): Promise<void> {
    return this.#starting(async () => {
      const instances = this.#finder.findAtStartUp();
      for (const database of this.databases) database.connect(instances);
      const handlers = findHandlers(instances);
      this.#lastHooks = new Set(this.#orderHooks(instances));
      this.#finder.onLazyLoad((added) => {
        const lazy = findHandlers(added);
        this.#orderHooks(added);
        this.#bus?.subscribe(lazy);
      });
      await this.#bus?.start(handlers);
    });
  }

  onApplicationBootstrap(): Promise<void> {
    return this.#starting(async () => this.#bus?.consume());
  }

  onModuleDestroy(): Promise<void> {
    return this.#stop();
  }

  async onApplicationShutdown(): Promise<void> {
    if (this.#lastHooks.size === 0) await this.#close();
  }

  async #starting(step: () => Promise<void>): Promise<void> {
    try {
      await step();
    } catch (error) {
      await this.#bus?.wiring.stopConsumers();
      this.#releaseDefault();
      throw error;
    }
  }

  /** Returns the instances that have an `onApplicationShutdown`. */
  #orderHooks(instances: ReadonlySet<object>): object[] {
    const wiring = this.#bus?.wiring;
    if (!wiring) return [];
    wrapHooks('onModuleDestroy', instances, (hook) => this.#stop().then(hook));
    return wrapHooks('onApplicationShutdown', instances, async (hook, instance) => {
      // The HTTP server has closed by now, but a request whose client has left may still be running.
      await (this.#draining ??= wiring.drain());
      try {
        return await hook();
      } finally {
        // Any hook may publish, so the mux closes after the last.
        if (this.#lastHooks.delete(instance) && this.#lastHooks.size === 0) await this.#close();
      }
    });
  }

  async #close(): Promise<void> {
    await this.#bus?.wiring.close();
    this.#releaseDefault();
  }

  /** Consumers stop first, because their handlers publish to the application's mux. */
  async #stop(): Promise<void> {
    const wiring = this.#bus?.wiring;
    await (this.#stopping ??= wiring?.stopConsumers().then(() => wiring.drain()));
  }
}
