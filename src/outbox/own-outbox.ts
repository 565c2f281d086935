import { untilAborted } from '../internal/abort.js';
import { outboxInternalsOf } from './outbox-internals.js';
import type { Outbox, OutboxOptions } from './outbox.js';
import { PgBossAdapter } from './pg-boss/adapter.js';
import { startBoss, type BossSettings } from './pg-boss/own-boss.js';
import { postgresOutbox } from './postgres-outbox.js';

/** How long `close` waits for a database that does not answer, once its signal has aborted. */
const ABORTED_WAIT_MS = 2000;

/** An outbox with a pg-boss of its own, which is loaded at `start`. */
export class OwnOutbox {
  readonly outbox: Outbox;
  readonly #adapter: PgBossAdapter;
  readonly #settings: BossSettings;
  #stopBoss: (() => Promise<void>) | undefined;

  constructor(settings: BossSettings, options: Omit<OutboxOptions, 'boss'>) {
    this.#settings = settings;
    this.#adapter = new PgBossAdapter(undefined, settings.schema);
    this.outbox = postgresOutbox(this.#adapter, options);
  }

  async start(): Promise<void> {
    this.#stopBoss = await startBoss(this.#adapter, this.#settings);
  }

  stopConsumers(signal?: AbortSignal): Promise<void> {
    return outboxInternalsOf(this.outbox, 'close').stopConsumers(signal);
  }

  /** It may be started again. The consumers and transports stop first, because they need pg-boss until they end. */
  async stop(): Promise<void> {
    await this.stopConsumers();
    await this.#stopPgBoss();
  }

  /** Like `stop`, but for good. A `start` that is still running gets an outbox that refuses every call. */
  async close(signal: AbortSignal): Promise<void> {
    await this.stopConsumers(signal);
    this.#adapter.isClosed = true;
    const stopping = this.#stopPgBoss();
    if (!(await untilAborted(stopping, signal)))
      await untilAborted(stopping, AbortSignal.timeout(ABORTED_WAIT_MS));
  }

  async #stopPgBoss(): Promise<void> {
    const stopping = this.#stopBoss?.().catch(this.#settings.onError);
    this.#stopBoss = undefined;
    await stopping;
  }
}
