import { MuxClosedError } from '../errors.js';
import { onAbort, untilAborted } from '../internal/abort.js';
import type { OutboxInternals, OwnOutbox } from '../outbox/internals.js';
import type { AnyTransaction } from './host/own-units.js';
import { checkDatabase, checkGroup, sharePools, throwIfMistakes } from './setup-checks.js';
import { Store } from './host/store.js';
import type { Group, Wiring } from './wiring.js';

interface Parts {
  readonly wiring: Wiring;
  readonly transaction: AnyTransaction | undefined;
  readonly outbox: OutboxInternals | undefined;
  readonly ownOutbox: OwnOutbox | undefined;
}

/** Starts and closes a bus. */
export class BusLifecycle {
  readonly #parts: Parts;
  readonly #store: Store | undefined;
  readonly #giveUp = new AbortController();
  #starting: Promise<void> | undefined;
  #closing: Promise<void> | undefined;
  #consumes = false;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#store = parts.wiring.host.outbox = parts.outbox && new Store(parts.outbox);
  }

  get hasStarted(): boolean {
    return this.#starting !== undefined;
  }

  get isClosing(): boolean {
    return this.#closing !== undefined;
  }

  /** After a failure it may be called again. */
  start(groups: readonly Group[], consume: boolean): Promise<void> {
    if (this.#closing) throw closed('start');
    if (!this.#starting) this.#consumes = consume;
    else if (consume && !this.#consumes)
      throw new Error(
        'start() was called on a bus that has started with consume: false. Make another bus to consume.',
      );
    return (this.#starting ??= this.#start(groups, consume).catch(async (error: unknown) => {
      if (this.#store) this.#store.isStarted = false;
      await this.#parts.wiring.stopConsumers();
      await this.#parts.ownOutbox?.stop();
      this.#starting = undefined;
      if (!this.#giveUp.signal.aborted) throw error;
      throw new MuxClosedError('The bus was closed before start() had ended. Give close() more time.', {
        cause: error,
      });
    }));
  }

  /** The signal of any call ends the wait for all. */
  async close(signal: AbortSignal | undefined): Promise<void> {
    const giveUp = (): void => this.#giveUp.abort(signal?.reason);
    if (signal?.aborted) giveUp();
    const removeAbortListener = onAbort(signal, giveUp);
    await (this.#closing ??= this.#close(this.#giveUp.signal)).finally(removeAbortListener);
  }

  async #start(declared: readonly Group[], consume: boolean): Promise<void> {
    const { wiring, outbox, transaction } = this.#parts;
    const store = this.#store;
    if (!outbox || !store) return;
    const { groups, mistakes: ofPools } = consume ? sharePools(declared) : { groups: declared, mistakes: [] };
    const mistakes = [...groups.flatMap((group) => checkGroup(group, outbox)), ...ofPools];
    const subscribing = this.#connect(groups, mistakes, outbox).then(async () => {
      await wiring.subscribe(groups);
      store.checkedTransaction = transaction;
      store.isStarted = true;
    });
    store.isStarted = subscribing.catch(() => void (store.isStarted = false));
    await subscribing;
    if (consume && !this.#closing) await wiring.consume(groups);
  }

  async #connect(groups: readonly Group[], mistakes: string[], outbox: OutboxInternals): Promise<void> {
    const { ownOutbox, transaction } = this.#parts;
    try {
      await ownOutbox?.start();
      await outbox.storage.prepare();
    } catch (error) {
      throwIfMistakes(mistakes, error);
      throw error;
    }
    if (transaction) mistakes.push(...(await checkDatabase(transaction, 'The transaction', outbox)));
    for (const { name, options } of groups) {
      const own = options.inbox?.transaction;
      if (own && own !== transaction)
        mistakes.push(...(await checkDatabase(own, `The transaction of the group ${name}`, outbox)));
    }
    throwIfMistakes(mistakes);
  }

  async #close(signal: AbortSignal): Promise<void> {
    const { wiring, ownOutbox } = this.#parts;
    const started = this.#starting?.catch(() => undefined);
    // A start that outlasts the signal fails on the closed outbox, and then stops pg-boss itself.
    if (started) await untilAborted(started, signal);
    // These include the senders, whose `send` may use the bus.
    await ownOutbox?.stopConsumers(signal);
    if (!(await wiring.close(signal))) {
      const message =
        'close() stopped waiting while a unit of work was open or an afterCommit handler was running. Such a unit rolls ' +
        'back if it has events, unless it was committing already. Events with no transaction may or may not be stored, ' +
        'and such a handler is lost if the process ends. Give close() more time.';
      wiring.host.reportFailure('close', new Error(message, { cause: signal.reason }));
    }
    await ownOutbox?.close(signal);
  }
}

export function closed(caller: string): MuxClosedError {
  return new MuxClosedError(
    `${caller}() was called on a closed bus. Stop taking requests before bus.close().`,
  );
}
