import { isDeepStrictEqual } from 'node:util';
import { checkEvent, type EventClass } from '../event.js';
import { checkBoolean, checkOptions } from '../internal/arguments.js';
import { FORWARDS_TO, TAKE_COMMITTED } from '../internal/process-state.js';
import { createWarnOnce } from '../internal/warn.js';
import { internalsOf, TypeMux, type MuxInternals } from '../mux/index.js';
import type { Outbox } from '../outbox/index.js';
import { findOutboxInternals, outboxInternalsOf, OwnOutbox } from '../outbox/internals.js';
import { checkPublishAsync, type Publisher, type PublishOptions, type TakeCommitted } from '../publisher.js';
import { currentPublisher, runInScope } from '../scope.js';
import {
  currentTransaction,
  currentUnit,
  hostOf,
  unitOfWork,
  unitOfWorkIn,
  type Transactor,
  type UnitInternals,
  type UnitOfWorkOptions,
} from '../unit-of-work/internals.js';
import type { EventBus, EventBusOptions, GroupOptions } from './event-bus.js';
import type { Host } from './host/host.js';
import { BusLifecycle, closed } from './lifecycle.js';
import { checkBusOptions, checkGroupOptions, isOwnOutbox, toConsumeOptions } from './options.js';
import { noTransaction, type AnyTransaction } from './host/own-units.js';
import { Wiring } from './wiring.js';

/**
 * Wires a service's transaction, outbox and handlers together. Every registered event that is published in its scope is stored.
 *
 * @example
 * const bus = createEventBus({ transaction: pgliteTransaction(db), outbox: { registry, database: db } });
 * bus.group('mail').on(OrderPlaced, sendReceipt);
 * await bus.start();
 * await bus.unitOfWork(() => placeOrder('42'));
 */
export function createEventBus<Tx = undefined>(options: EventBusOptions<Tx> = {}): EventBus<Tx> {
  checkBusOptions(options);
  return new Bus({ ...options });
}

class Bus<Tx> implements EventBus<Tx> {
  readonly afterCommit = new TypeMux();
  readonly beforeCommit: TypeMux;
  readonly #options: EventBusOptions<Tx>;
  readonly #transaction: AnyTransaction | undefined;
  readonly #mux: MuxInternals = internalsOf(this.afterCommit, 'createEventBus');
  readonly #outbox: Outbox | undefined;
  readonly #wiring: Wiring;
  readonly #host: Host;
  readonly #lifecycle: BusLifecycle;
  readonly #warnOnce = createWarnOnce();
  readonly #groups = new Map<string, { mux: TypeMux; options: GroupOptions | undefined }>();

  constructor(options: EventBusOptions<Tx>) {
    const { context, configure, onError } = (this.#options = options);
    const transaction = (this.#transaction = options.transaction as AnyTransaction | undefined);
    let ownOutbox: OwnOutbox | undefined;
    if (isOwnOutbox(options.outbox)) {
      const { registry, database, schema = 'pgboss', preparedStatements } = options.outbox;
      const settings = {
        database,
        schema,
        onError: (error: unknown): void => this.#host.reportFailure('pg-boss', error),
      };
      ownOutbox = new OwnOutbox(settings, { registry, transaction, context, preparedStatements });
    }
    this.#outbox = ownOutbox?.outbox ?? (options.outbox as Outbox | undefined);
    const outbox = this.#outbox && outboxInternalsOf(this.#outbox, 'createEventBus');
    const wiring = (this.#wiring = new Wiring({
      afterCommit: this.afterCommit,
      scope: this,
      outbox,
      context,
      transaction: () => transaction,
    }));
    this.beforeCommit = wiring.beforeCommit;
    this.#host = wiring.host;
    this.#lifecycle = new BusLifecycle({ wiring, transaction, outbox, ownOutbox });
    if (onError) {
      this.afterCommit.notices.on('error', ({ error, ...details }) =>
        runInScope(this.#host.currentScope(), () => onError(error, details)),
      );
    }
    configure?.(this.beforeCommit);
    configure?.(this.afterCommit);
  }

  get [FORWARDS_TO](): TypeMux {
    return this.afterCommit;
  }

  readonly [TAKE_COMMITTED]: TakeCommitted = (_, passOn) => passOn(this.afterCommit, this);

  get outbox(): Outbox {
    if (this.#outbox) return this.#outbox;
    throw new TypeError('This bus has no outbox. Give createEventBus() the option outbox.');
  }

  group(name: string, options?: GroupOptions): TypeMux {
    checkGroupOptions(name, options ?? {});
    if (!this.#outbox) throw new TypeError(`The group ${name} needs an outbox. Give createEventBus() one.`);
    const known = this.#groups.get(name);
    if (known && (options === undefined || isDeepStrictEqual(options, known.options))) return known.mux;
    if (this.#lifecycle.hasStarted)
      throw new Error(
        `group() got ${known ? 'options for ' : ''}the group ${name} after start(). Add every group first.`,
      );
    if (known?.options)
      throw new Error(`group() got different options for ${name}. Give them in one call only.`);
    const mux = known?.mux ?? this.#wiring.createMux();
    this.#groups.set(name, { mux, options: options && { ...options } });
    if (!known) this.#options.configure?.(mux);
    return mux;
  }

  async start(options: { consume?: boolean | undefined } = {}): Promise<void> {
    checkOptions(options, ['consume'], 'start');
    const { consume = true } = options;
    checkBoolean(consume, 'start', 'consume');
    const isInMemory = findOutboxInternals(this.#outbox)?.storage.hasDatabase === false;
    const forInboxes = this.#transaction ?? (isInMemory ? noTransaction : undefined);
    const groups = [...this.#groups].map(([name, { mux, options = {} }]) => ({
      name,
      mux,
      options: toConsumeOptions(options, forInboxes),
    }));
    await this.#lifecycle.start(groups, consume);
  }

  unitOfWork<T, Own>(
    work: (tx: Own) => T | PromiseLike<T>,
    options: UnitOfWorkOptions<T, Own> = {},
  ): Promise<T> {
    const current = currentPublisher();
    const isInScope = hostOf(current) === this.#host;
    // Handlers and running requests are in scope, and `close` lets them finish.
    if (this.#lifecycle.isClosing && (!isInScope || this.#mux.fullyClosed))
      return Promise.reject(closed('unitOfWork'));
    if (!isInScope && (options as typeof options | null)?.independent !== true) this.#warnOfOtherUnit();
    const scope = isInScope ? current : this;
    const starting = this.#host.outbox?.isStarted;
    if (!(starting instanceof Promise)) return this.#open(scope, work, options);
    const ticket = this.#host.openUnits.add();
    return starting
      .then(() => this.#open(scope, work, options))
      .finally(() => this.#host.openUnits.remove(ticket));
  }

  currentTransaction(): Tx | undefined {
    return currentTransaction(this.#options.transaction);
  }

  publish(event: object): void {
    checkEvent(event, 'publish');
    const unit = this.#currentUnit();
    if (unit) return unit.publish(event);
    if (this.#mux.closed) throw closed('publish');
    if (this.#host.needsUnit(event))
      void this.#host.ownUnits.publish(this.#host.record(event), () => this.#mux.deliver(event, 'isolated'));
    else runInScope(this.#host.currentScope(), () => this.afterCommit.publish(event));
  }

  async publishAsync(event: object, options?: PublishOptions): Promise<void> {
    checkPublishAsync(event, options);
    const unit = this.#currentUnit();
    if (unit) {
      unit.publish(event);
      return;
    }
    const delivery: PublishOptions = { mode: options?.mode ?? 'isolated', signal: options?.signal };
    // A committed event comes this way through a spy. The mux knows it, and lets it pass.
    if (!this.#host.needsUnit(event) || this.#mux.isContinuing(event))
      return runInScope(this.#host.currentScope(), () => this.afterCommit.publishAsync(event, delivery));
    if (this.#mux.closed) throw closed('publishAsync');
    const deliver = (): Promise<void> => this.#mux.deliver(event, delivery.mode, delivery.signal);
    return this.#host.ownUnits.publishAsync(this.#host.record(event), deliver);
  }

  wants(type: EventClass): boolean {
    return this.afterCommit.wants(type);
  }

  async close(options: { signal?: AbortSignal | undefined } = {}): Promise<void> {
    checkOptions(options, ['signal'], 'close');
    await this.#lifecycle.close(options.signal);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #open<T, Own>(
    scope: Publisher | undefined,
    work: (tx: Own) => T | PromiseLike<T>,
    options: UnitOfWorkOptions<T, Own>,
  ): Promise<T> {
    const { transaction = this.#transaction as Transactor<T, Own> | undefined } = Object(
      options,
    ) as typeof options;
    if (transaction === undefined) return unitOfWorkIn(scope, work, options);
    // A hand-written function may publish, too.
    return runInScope(scope, () => unitOfWork(work, { ...options, transaction }));
  }

  /** The unit in scope, if it is one of this bus. */
  #currentUnit(): UnitInternals | undefined {
    const unit = currentUnit();
    if (unit?.host === this.#host) return unit;
    this.#warnOfOtherUnit();
    return undefined;
  }

  /** The bus cannot join a unit of another scope. On the bus's own pool, that is hardly what the caller means. */
  #warnOfOtherUnit(): void {
    if (!this.#transaction || this.currentTransaction() === undefined) return;
    this.#warnOnce(
      'TYPEMUX_UNIT_BYPASSED',
      "A bus was called inside a transaction on its own pool that was opened outside the bus's scope. Its rows and events " +
        'commit by themselves, even if that transaction rolls back. Open it with bus.unitOfWork(), or pass independent: true.',
    );
  }
}
