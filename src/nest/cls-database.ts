import type { Outbox } from '../outbox/index.js';
import { currentPublisher } from '../scope.js';
import type { TransactionFunction } from '../transactions/index.js';
import { completeLibrary, createTransaction, type Body } from '../transactions/internals.js';
import { currentTransaction, managedTransactions, openUnits, unitOfWork } from '../unit-of-work/internals.js';
import type { Database } from './application.js';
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

/** A transaction option that tells `wrapWithTransaction` to use this open handle. */
const JOIN = Symbol('join');

/** Keeps units of work in step with the transactions of one `@nestjs-cls/transactional` adapter. */
export class ClsDatabase implements Database {
  readonly #connection: object;
  readonly #adapter: AdapterOptions;
  readonly #outbox: Outbox | undefined;
  /** With the adapter's default options. A strict proxy provider has none, as it cannot be read at start-up. */
  readonly #transaction: TransactionFunction<object> | undefined;
  #host: TransactionHost | undefined;
  #isFindingHost = false;

  constructor(connection: object, adapter: AdapterOptions, defaults: object, outbox: Outbox | undefined) {
    this.#connection = connection;
    this.#adapter = adapter;
    this.#outbox = outbox;
    this.#transaction = unlessUnresolved(() => this.#createTransaction(defaults));
  }

  get transaction(): TransactionFunction<object> {
    if (this.#transaction) return this.#transaction;
    throw new Error(
      '@ConsumerGroup has inbox: true, but the connection of withEvents() is a proxy provider, and consumers run ' +
        'outside requests. Pass inbox: { transaction } for the database of the outbox.',
    );
  }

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
          this.#isInUnit()
            ? unitOfWork((nested: object) => (setTx(nested), runAsUnitOf(this.#host, method)))
            : wrapWithNestedTransaction(options, method, setTx, tx),
      }),
    };
  }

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

  join(handler: () => unknown): unknown {
    return this.#host?.withTransaction(
      'REQUIRES_NEW',
      { [JOIN]: currentTransaction() },
      async () => await handler(),
    );
  }

  async #inTransaction(options: { [JOIN]?: object }, method: Method, setTx: SetTx): Promise<unknown> {
    const work = (tx: object): Promise<unknown> => (setTx(tx), runAsUnitOf(this.#host, method));
    if (options[JOIN]) return work(options[JOIN]);
    // The library calls this only for a new transaction, so the unit must not join one on the same connection.
    // Units on other connections stay within reach of `currentTransaction`.
    const around = openUnits(currentPublisher()).map(({ transaction }) => transaction?.database);
    const independent = around.length === 0 || around.includes(this.#connection);
    return unitOfWork(work, {
      transaction: this.#createTransaction(options),
      beforeCommit: this.#outbox?.add,
      independent,
    });
  }

  #isInUnit(): boolean {
    return managedTransactions.get(currentTransaction<object>() ?? {})?.database === this.#connection;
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
