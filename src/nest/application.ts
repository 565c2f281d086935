import { subscribe, subscribedByFramework, subscribedTo } from '../decorators/subscribe.js';
import { withName } from '../internal/with-name.js';
import { findInternals, internalsOf, TypeMux } from '../mux/index.js';
import type { ConsumeOptions, Consumer, Outbox } from '../outbox/index.js';
import { outboxInternalsOf } from '../outbox/internals.js';
import { checkPublisher, type Publisher } from '../publisher.js';
import { findHandlers, runBeforeDestroyHooks, type GroupMembers } from './discovery.js';
import type { InstanceFinder } from './instance-finder.js';
import type { TypeMuxModuleOptions } from './options.js';
import { claimDefaultPublisher } from './scopes.js';

/** The injection token of the `Application`. It is a string, so that the ES and CommonJS builds agree on it. */
export const APPLICATION = 'TypeMuxModule (import TypeMuxModule.forRoot() to use withEvents)';

/** What `withEvents` offers for one database. */
export interface Database {
  /** Whether the outbox lives in this database. */
  readonly hasOutbox: boolean;
  readonly transaction: NonNullable<ConsumeOptions['inbox']>['transaction'];
  /** Called at start-up with every provider. */
  connect(providers: ReadonlySet<object>): void;
  /** Runs a handler so that `@Transactional()` joins the current unit's transaction. */
  join(handler: () => unknown): unknown;
}

/** Connects one Nest application to its mux, from start-up to shutdown. */
export class Application {
  readonly outbox: Outbox | undefined;
  readonly databases: Database[] = [];
  /** A test may have replaced the mux with a Recorder. No handler or consumer runs then. */
  readonly #mux: TypeMux | undefined;
  readonly #options: TypeMuxModuleOptions;
  readonly #finder: InstanceFinder;
  readonly #releaseDefault: () => void;
  readonly #groupMuxes: TypeMux[] = [];
  readonly #consumers: Consumer[] = [];
  readonly #groups = new Map<string, GroupMembers>();
  #stopping: Promise<void> | undefined;

  constructor(publisher: Publisher, options: TypeMuxModuleOptions, finder: InstanceFinder) {
    checkPublisher(publisher, 'TypeMuxModule');
    this.#mux = findInternals(publisher) && (publisher as TypeMux);
    this.#options = options;
    this.#finder = finder;
    this.outbox = options.outbox;
    this.#releaseDefault = claimDefaultPublisher(publisher);
  }

  onModuleInit(): void {
    const instances = this.#finder.findAtStartUp();
    for (const database of this.databases) database.connect(instances);
    if (this.#mux) this.#options.configure?.(this.#mux);
    if (this.#mux && this.outbox) storeEventsOutsideTransactions(this.#mux, this.outbox);
    this.#subscribe(instances);
    this.#finder.onLazyLoad((added) => this.#subscribe(added));
  }

  async onApplicationBootstrap(): Promise<void> {
    try {
      for (const [name, members] of this.#groups) await this.#startGroup(name, members, this.#mux as TypeMux);
    } catch (error) {
      await this.#stop();
      throw error;
    }
  }

  onModuleDestroy(): Promise<void> {
    return this.#stop();
  }

  /** The HTTP server has closed by now, and its last requests may have committed. */
  async onApplicationShutdown(): Promise<void> {
    await this.#mux?.drain();
    await Promise.all([this.#mux, ...this.#groupMuxes].flatMap((mux) => mux?.close() ?? []));
    this.#releaseDefault();
  }

  /** Takes newly found instances. Only those of the start-up can belong to groups. */
  #subscribe(instances: ReadonlySet<object>): void {
    const { local, groups } = findHandlers(instances);
    const mux = this.#mux;
    if (!mux) return;
    subscribe(mux, ...local.filter((instance) => !subscribedTo.get(instance)?.has(mux)));
    for (const instance of local) subscribedByFramework.set(instance, mux);
    for (const [name, members] of groups) this.#groups.set(name, members);
    runBeforeDestroyHooks(instances, () => this.#stop());
  }

  /** Consumers stop first, because their handlers publish to the application's mux. */
  #stop(): Promise<void> {
    return (this.#stopping ??= Promise.all(this.#consumers.map((consumer) => consumer.stop())).then(() =>
      this.#mux?.drain(),
    ));
  }

  async #startGroup(
    name: string,
    { instances, options = {} }: GroupMembers,
    applicationMux: TypeMux,
  ): Promise<void> {
    if (!this.outbox)
      throw new Error(`@ConsumerGroup('${name}') needs an outbox. Give TypeMuxModule.forRootAsync() one.`);
    const mux = new TypeMux();
    this.#groupMuxes.push(mux);
    mux.notices.on('error', ({ error, event, handlerName }) => {
      const internals = internalsOf(applicationMux, 'TypeMuxModule');
      internals.reportFailure(error, event, handlerName);
    });
    this.#options.configure?.(mux);
    subscribe(mux, ...instances);

    let { inbox } = options;
    if (inbox === true) {
      const database = this.databases.find(({ hasOutbox }) => hasOutbox);
      if (!database) {
        throw new Error(
          `@ConsumerGroup('${name}') has inbox: true, which needs an adapter wrapped in withEvents(). Otherwise pass inbox: { transaction }.`,
        );
      }
      mux.use((_delivery, next) => database.join(next));
      inbox = { transaction: database.transaction };
    }
    const settings = { ...options, inbox: inbox === false ? undefined : inbox };
    this.#consumers.push(
      await outboxInternalsOf(this.outbox, 'TypeMuxModule').consume(name, mux, settings, {
        context: undefined,
        runDelivery: (deliver) => runInScope(applicationMux, deliver),
      }),
    );
  }
}

/** Outside a transaction, rows commit at once. Without this, the groups would never get the events of those rows. */
function storeEventsOutsideTransactions(mux: TypeMux, outbox: Outbox): void {
  const internals = outboxInternalsOf(outbox, 'TypeMuxModule');
  const classes = internals.registry.types.map((type) => type.class);
  if (classes.length > 0)
    mux.on(
      classes,
      withName('outbox', (event: object) =>
        internals.producer.claimStored(event) || !internals.registry.has(event)
          ? undefined
          : internals.producer.storeAlone([{ event, context: {} }]),
      ),
      { priority: Infinity },
    );
}
