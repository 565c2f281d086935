import { checkPublisher, type Publisher } from '../publisher.js';
import { findInternals, type TypeMux } from '../mux/index.js';
import type { Outbox } from '../outbox/index.js';
import { ApplicationBus } from './application-bus.js';
import type { ClsDatabase } from './transactional/cls-database.js';
import { findHandlers } from './discovery/find-handlers.js';
import type { InstanceFinder } from './discovery/instance-finder.js';
import type { TypeMuxModuleOptions } from './options.js';
import { claimDefaultPublisher } from './scopes.js';
import { runBeforeHooks } from './shutdown-hooks.js';

/** The injection token of the `Application`. It is a string, so that the ES and CommonJS builds agree on it. */
export const APPLICATION = 'TypeMuxModule (import TypeMuxModule.forRoot() to use withEvents)';

/** Takes one Nest application's bus through Nest's hooks, from start-up to shutdown. */
export class Application {
  readonly outbox: Outbox | undefined;
  readonly databases: ClsDatabase[] = [];
  /** A test may have replaced the mux with a Recorder. No handler or consumer runs then. */
  readonly #bus: ApplicationBus | undefined;
  readonly #finder: InstanceFinder;
  readonly #releaseDefault: () => void;
  #stopping: Promise<void> | undefined;
  #draining: Promise<void> | undefined;

  constructor(publisher: Publisher, options: TypeMuxModuleOptions, finder: InstanceFinder) {
    checkPublisher(publisher, 'TypeMuxModule');
    this.#bus = findInternals(publisher) && new ApplicationBus(publisher as TypeMux, options, this.databases);
    this.#finder = finder;
    this.outbox = options.outbox;
    this.#releaseDefault = claimDefaultPublisher(publisher);
  }

  onModuleInit(): Promise<void> {
    return this.#starting(async () => {
      const instances = this.#finder.findAtStartUp();
      for (const database of this.databases) database.connect(instances);
      const handlers = findHandlers(instances);
      this.#orderHooks(instances);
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
    await this.#bus?.wiring.close();
    this.#releaseDefault();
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

  #orderHooks(instances: ReadonlySet<object>): void {
    const wiring = this.#bus?.wiring;
    if (!wiring) return;
    runBeforeHooks('onModuleDestroy', instances, () => this.#stop());
    // The HTTP server has closed by then, but a request whose client has left may still be running.
    runBeforeHooks('onApplicationShutdown', instances, () => (this.#draining ??= wiring.drain()));
  }

  /** Consumers stop first, because their handlers publish to the application's mux. */
  async #stop(): Promise<void> {
    const wiring = this.#bus?.wiring;
    await (this.#stopping ??= wiring?.stopConsumers().then(() => wiring.drain()));
  }
}
