import type { Outbox } from '../../outbox/index.js';
import type { Publisher } from '../../publisher.js';
import { currentPublisher, runInScope } from '../../scope.js';
import type { TransactionFunction } from '../../transactions/index.js';
import { completeLibrary, createTransaction, type Body } from '../../transactions/internals.js';
import {
  currentTransaction,
  currentUnit,
  managedTransactions,
  openUnits,
  unitOfWork,
  type UnitInternals,
} from '../../unit-of-work/internals.js';
import { followHost, isTransactionHost, runAsUnitOf, type TransactionHost } from './transaction-host.js';

type Method = () => Promise<unknown>;
type SetTx = (tx?: object) => void;

/** What an adapter's `optionsFactory` returns. */
export interface AdapterOptions {
  wrapWithTransaction(options: object, method: Method, setTx: SetTx): Promise<unknown>;
  wrapWithNestedTransaction?:
    ((options: object, method: Method, setTx: SetTx, tx: object) => Promise<unknown>) | undefined;
  getFallbackInstance(): unknown;
}

/** A transaction option that tells `wrapWithTransaction` to use the transaction of this unit. */
const JOIN = Symbol('join');

/** Keeps units of work in step with the transactions of one `@nestjs-cls/transactional` adapter. */
export class ClsDatabase {
  readonly #connection: object;
  readonly #adapter: AdapterOptions;
  readonly #outbox: Outbox | undefined;
  readonly #defaults: object;
  readonly #publisher: Publisher;
  #host: TransactionHost | undefined;
  #isFindingHost = false;

  constructor(
    connection: object,
    adapter: AdapterOptions,
    defaults: object,
    outbox: Outbox | undefined,
    publisher: Publisher,
  ) {
    this.#publisher = publisher;
    this.#connection = connection;
    this.#adapter = adapter;
    this.#outbox = outbox;
    this.#defaults = defaults;
  }

  /** With the adapter's default options. */
  newTransaction(): TransactionFunction<object> {
    return this.#createTransaction(this.#defaults);
  }

  transactionForInbox(): TransactionFunction<object> {
    const transaction = unlessUnresolved(() => this.newTransaction());
    if (transaction) return transaction;
    throw new Error(
      '@ConsumerGroup has inbox: true, but the connection of withEvents() is a proxy provider, and consumers run ' +
        'outside requests. Pass inbox: { transaction } for the database of the outbox.',
    );
  }

  /** Whether the outbox lives in this database. */
  get hasOutbox(): boolean {
    return this.#outbox !== undefined;
  }

  wrappers(): Partial<AdapterOptions> {
    const { wrapWithNestedTransaction } = this.#adapter;
    return {
      getFallbackInstance: () => (this.#isFindingHost ? this : this.#adapter.getFallbackInstance()),
      wrapWithTransaction: (options, method, setTx) => this.#inTransaction(options, method, setTx),
      ...(wrapWithNestedTransaction && {
        wrapWithNestedTransaction: (options, method, setTx, tx) =>
          // Code that has left the unit's scope has no unit to nest in.
          this.isInUnit()
            ? unitOfWork((nested: object) => (setTx(nested), runAsUnitOf(this.#host, method)))
            : wrapWithNestedTransaction(options, method, setTx, tx),
      }),
    };
  }

  /** Called at start-up with every provider. */
  connect(providers: ReadonlySet<object>): void {
    // A host does not show its adapter, and two hosts may have the same connection.
    this.#isFindingHost = true;
    const host = [...providers]
      .filter(isTransactionHost)
      .find((each) => unlessUnresolved(() => each.tx) === this);
    this.#isFindingHost = false;
    if (!host)
      throw new Error(
        'withEvents() found no TransactionHost for its adapter. Use @nestjs-cls/transactional 3.2 or a later 3.',
      );
    followHost(host);
    this.#host = host;
  }

  /** Runs a handler so that `@Transactional()` and the host join the current unit's transaction. */
  join(handler: () => unknown): unknown {
    return this.#host?.withTransaction(
      'REQUIRES_NEW',
      { [JOIN]: currentUnit() },
      async () => await handler(),
    );
  }

  isInUnit(): boolean {
    return managedTransactions.get(currentTransaction<object>() ?? {})?.database === this.#connection;
  }

  hostHasUnit(): boolean {
    return this.#host?.isTransactionActive() === true && this.#host.tx === currentTransaction();
  }

  async #inTransaction(options: { [JOIN]?: UnitInternals }, method: Method, setTx: SetTx): Promise<unknown> {
    const work = (tx: object): Promise<unknown> => (setTx(tx), runAsUnitOf(this.#host, method));
    const joined = options[JOIN];
    // The host may have moved the scope to the unit of an outer method.
    if (joined) return runInScope(joined, () => work(joined.tx as object));
    // The library calls this only for a new transaction, so the unit must not join one on the same connection.
    // Units on other connections stay within reach of `currentTransaction`.
    const around = openUnits(currentPublisher()).map(({ transaction }) => transaction?.database);
    const independent = around.length === 0 || around.includes(this.#connection);
    const settings = {
      transaction: this.#createTransaction(options),
      beforeCommit: this.#outbox?.add,
      independent,
    };
    // A closed application is no longer the default publisher. Its mux must still refuse the events.
    return runInScope(currentPublisher() ?? this.#publisher, () => unitOfWork(work, settings));
  }

  #createTransaction(options: object): TransactionFunction<object> {
    const { wrapWithNestedTransaction } = this.#adapter;
    const library = completeLibrary({
      database: this.#connection,
      begin: (body) => this.#adapter.wrapWithTransaction(options, ...toCallbacks(body)),
      ...(wrapWithNestedTransaction && {
        savepoint: (tx, body) => wrapWithNestedTransaction({}, ...toCallbacks(body), tx),
      }),
    });
    return createTransaction(library, {});
  }
}

/** Outside a request, a strict proxy provider of `nestjs-cls` throws when any property is read. */
function unlessUnresolved<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

/** An adapter passes its handle to one callback, and then calls another. */
function toCallbacks(body: Body<object>): [Method, SetTx] {
  let handle: object | undefined;
  return [() => body(handle as object), (tx) => (handle = tx)];
}
