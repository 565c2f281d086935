import { noTransaction, Store, Wiring, type Group } from '../bus/internals.js';
import { subscribedByFramework, subscribedTo, subscribeMethods } from '../decorators/subscribe.js';
import type { TypeMux } from '../mux/index.js';
import { outboxInternalsOf, type OutboxInternals } from '../outbox/internals.js';
import type { ClsDatabase } from './transactional/cls-database.js';
import type { GroupMembers, Handlers } from './discovery/find-handlers.js';
import type { EarlyEvents } from './early-events.js';
import type { TypeMuxModuleOptions } from './options.js';

/** Subscribes an application's providers to the muxes of a bus. Its `afterCommit` is the injectable `TypeMux`. */
export class ApplicationBus {
  readonly wiring: Wiring;
  readonly #configure: TypeMuxModuleOptions['configure'];
  readonly #outbox: OutboxInternals | undefined;
  readonly #databases: readonly ClsDatabase[];
  readonly #earlyEvents: EarlyEvents;
  #groups: Group[] = [];
  #isSubscribed = false;
  #usesBeforeCommit = false;

  /** `databases` is filled later, as the adapters are made. */
  constructor(
    mux: TypeMux,
    { outbox, context, configure }: TypeMuxModuleOptions,
    databases: readonly ClsDatabase[],
    earlyEvents: EarlyEvents,
  ) {
    this.#configure = configure;
    this.#outbox = outbox && outboxInternalsOf(outbox, 'TypeMuxModule');
    this.#databases = databases;
    this.wiring = new Wiring({
      afterCommit: mux,
      scope: mux,
      outbox: this.#outbox,
      context,
      transaction: () => (this.#outboxDatabase ?? databases[0])?.newTransaction(),
    });
    this.#earlyEvents = earlyEvents;
  }

  async start(handlers: Handlers): Promise<void> {
    const { afterCommit, host } = this.wiring;
    this.#configure?.(afterCommit);
    this.#groups = [...handlers.groups].map(([name, members]) => this.#createGroup(name, members));
    // Now, so that a new group gets the events of start-up hooks. If pg-boss starts in a later hook, `consume` tries again.
    await this.#subscribeGroups().catch(() => undefined);
    await this.#earlyEvents.release(host, () => {
      host.outbox = this.#outbox && Object.assign(new Store(this.#outbox), { isStarted: true });
      this.subscribe(handlers);
    });
  }

  async consume(): Promise<void> {
    if (!this.#isSubscribed && this.#groups.length > 0) await this.#subscribeGroups();
    await this.wiring.consume(this.#groups);
  }

  subscribe(handlers: Handlers): void {
    const { beforeCommit, afterCommit } = this.wiring;
    if (handlers.beforeCommit.length > 0 && !this.#usesBeforeCommit) {
      this.#usesBeforeCommit = true;
      this.#configure?.(beforeCommit);
      beforeCommit.use((_delivery, next) => this.#currentDatabase()?.join(next) ?? next());
    }
    subscribeMethods(beforeCommit, handlers.beforeCommit);
    subscribeMethods(
      afterCommit,
      handlers.afterCommit.filter(({ instance }) => !subscribedTo.get(instance)?.has(afterCommit)),
    );
    for (const { instance } of [...handlers.beforeCommit, ...handlers.afterCommit])
      subscribedByFramework.set(instance, afterCommit);
  }

  get #outboxDatabase(): ClsDatabase | undefined {
    return this.#databases.find(({ hasOutbox }) => hasOutbox);
  }

  /** That of the current unit. Two connection names may share a pool, so one whose host has the transaction comes first. */
  #currentDatabase(): ClsDatabase | undefined {
    const candidates = this.#databases.filter((database) => database.isInUnit());
    return candidates.find((database) => database.hostHasUnit()) ?? candidates[0];
  }

  async #subscribeGroups(): Promise<void> {
    await this.#outbox?.storage.prepare();
    await this.wiring.subscribe(this.#groups);
    this.#isSubscribed = true;
  }

  #createGroup(name: string, { methods, options: { inbox = false, ...options } = {} }: GroupMembers): Group {
    if (!this.#outbox)
      throw new Error(`@ConsumerGroup('${name}') needs an outbox. Give TypeMuxModule.forRootAsync() one.`);
    const mux = this.wiring.createMux();
    this.#configure?.(mux);
    subscribeMethods(mux, methods);
    if (inbox !== true) return { name, mux, options: { ...options, inbox: inbox || undefined } };

    const database = this.#outboxDatabase;
    if (!database && !this.#outbox.storage.hasDatabase)
      return { name, mux, options: { ...options, inbox: { transaction: noTransaction } } };
    if (!database) {
      throw new Error(
        `@ConsumerGroup('${name}') has inbox: true, which needs an adapter wrapped in withEvents(). Otherwise pass inbox: { transaction }.`,
      );
    }
    mux.use((_delivery, next) => database.join(next));
    return { name, mux, options: { ...options, inbox: { transaction: database.transactionForInbox() } } };
  }
}
