import type { Outbox } from '../outbox/index.js';
import type { TransactionFunction } from '../transactions/index.js';
import { completeLibrary, createTransaction, type Body } from '../transactions/internals.js';
import { currentTransaction, managedTransactions, unitOfWork } from '../unit-of-work/internals.js';
import type { Database } from './application.js';
import { followHost, isTransactionHost, type TransactionHost } from './transaction-host.js';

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
  readonly transaction: TransactionFunction<object>;
  readonly #connection: object;
  readonly #adapter: AdapterOptions;
  readonly #outbox: Outbox | undefined;
  #host: TransactionHost | undefined;

  constructor(connection: object, adapter: AdapterOptions, defaults: object, outbox: Outbox | undefined) {
    this.#connection = connection;
    this.#adapter = adapter;
    this.#outbox = outbox;
    this.transaction = this.#createTransaction(defaults);
  }

  get hasOutbox(): boolean {
    return this.#outbox !== undefined;
  }

  wrappers(): Partial<AdapterOptions> {
    const { wrapWithNestedTransaction } = this.#adapter;
    return {
      wrapWithTransaction: (options, method, setTx) => this.#inTransaction(options, method, setTx),
      ...(wrapWithNestedTransaction && {
        wrapWithNestedTransaction: (options, method, setTx, tx) =>
          // Code that has left the unit's scope has no unit to nest in.
          this.#isInUnit()
            ? unitOfWork((nested: object) => (setTx(nested), method()))
            : wrapWithNestedTransaction(options, method, setTx, tx),
      }),
    };
  }

  connect(providers: ReadonlySet<object>): void {
    const host = [...providers]
      .filter(isTransactionHost)
      .find(({ tx }) => tx === this.#adapter.getFallbackInstance());
    if (!host)
      throw new Error(
        'withEvents() found no TransactionHost for its adapter. Use @nestjs-cls/transactional 3.',
      );
    followHost(host, this.#connection);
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
    const work = (tx: object): Promise<unknown> => (setTx(tx), method());
    if (options[JOIN]) return work(options[JOIN]);
    // The library calls this only for a new transaction, so the unit is independent of any around it.
    const transaction = this.#createTransaction(options, () => setTx(undefined));
    return unitOfWork(work, { transaction, beforeCommit: this.#outbox?.add, independent: true });
  }

  #isInUnit(): boolean {
    return managedTransactions.get(currentTransaction<object>() ?? {})?.database === this.#connection;
  }

  /** `onEnd` runs before the events are delivered, whose handlers must not find the ended transaction. */
  #createTransaction(options: object, onEnd?: () => void): TransactionFunction<object> {
    const { wrapWithNestedTransaction } = this.#adapter;
    const library = completeLibrary({
      database: this.#connection,
      begin: (body) => this.#adapter.wrapWithTransaction(options, ...toCallbacks(body)).finally(onEnd),
      ...(wrapWithNestedTransaction && {
        savepoint: (tx, body) => wrapWithNestedTransaction({}, ...toCallbacks(body), tx),
      }),
    });
    return createTransaction(library, {});
  }
}

/** An adapter passes its handle to one callback, and then calls another. */
function toCallbacks(body: Body<object>): [Method, SetTx] {
  let handle: object | undefined;
  return [() => body(handle as object), (tx) => (handle = tx)];
}
