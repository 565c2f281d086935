import { setTimeout } from 'node:timers/promises';
import { readEvent, textOfMessage, type EventText } from '../../cloudevents/internals.js';
import { onAbort, untilAborted } from '../../internal/abort.js';
import type { OutboxContext } from '../consume/consumer.js';
import { toCause } from '../delivery/cause.js';
import type { ReceivedTable } from '../inbox/received-table.js';
import { storeReceived, type Admission } from '../inbox/store-received.js';
import type { PgBossAdapter } from '../pg-boss/adapter.js';
import { nextJobId } from '../pg-boss/job-format.js';
import { JobsByQueue } from '../pg-boss/jobs-by-queue.js';
import type { Position, PositionRow } from './position.js';
import { TransportError, type LogMessage, type LogReader, type ReceiverSettings } from './transport.js';

/** A receiver keeps its position in PostgreSQL, so it needs more than any storage gives. */
export interface ReceiverContext extends OutboxContext {
  readonly adapter: PgBossAdapter;
  readonly received: ReceivedTable;
}

interface Dependencies extends ReceiverContext {
  readonly settings: ReceiverSettings;
  readonly row: PositionRow;
  /** The receiver's own queue, which keeps the messages that are no CloudEvents. */
  readonly queue: string;
  readonly admission: Admission;
  readonly report: (error: unknown) => void;
}

/** Another process of this receiver has moved the position. */
class Overtaken extends Error {}

const RETRY_MS = 1000;
const MAX_TRAILING = 1000;

/**
 * Copies a broker's log into the outbox. A broker's acknowledgements do not keep order among several processes, so the
 * position is kept in the database instead, and moves in the same transaction as the events.
 */
export class Copier {
  readonly #dependencies: Dependencies;

  constructor(dependencies: Dependencies) {
    this.#dependencies = dependencies;
  }

  /** Never rejects. After a failure it starts again from the stored position. */
  async run(signal: AbortSignal): Promise<void> {
    const { row, report } = this.#dependencies;
    while (!signal.aborted) {
      await this.#follow(signal).catch(async (error: unknown) => {
        if (error instanceof Overtaken || signal.aborted) return;
        // If the database is what failed, the growing `lagSeconds` shows it.
        await row.setError(toCause(error).message).catch(() => undefined);
        report(error);
        await setTimeout(RETRY_MS, undefined, { signal }).catch(() => undefined);
      });
    }
  }

  /** Compares the stored position with the log, and records the lag. It stores a new receiver's position. */
  async check(): Promise<Position> {
    const { row, settings } = this.#dependencies;
    // The position is read first, so that it cannot be ahead of the log just because another process is quick.
    let position = await row.read();
    const { id, first, last } = await settings.log.state();
    const beginning = { streamId: id, sequence: Math.max(first - 1, 0) };
    if (!position) {
      await row.create(settings.from === 'now' ? { streamId: id, sequence: last } : beginning);
      return this.check();
    }
    const isRecreated =
      position.streamId !== id || position.sequence > last || (await this.#wasReplaced(position));
    await row.move(position, position, { lag: isRecreated ? Math.max(last, 1) : last - position.sequence });
    if (isRecreated) {
      const problem = `was deleted and made again, or has lost messages, since this receiver copied message ${position.sequence}`;
      position = await this.#passGap(position, beginning, 'TYPEMUX_STREAM_RECREATED', problem);
    } else if (position.sequence < beginning.sequence) {
      position = await this.#passTrimmed(position, beginning.sequence);
    }
    return position;
  }

  /** A broker that has lost its latest messages gives their numbers to new ones, which would be skipped unseen. */
  async #wasReplaced({ sequence, time }: Position): Promise<boolean> {
    const current = time && (await this.#dependencies.settings.log.timeOf(sequence));
    // The two times may have been rounded differently.
    return Boolean(time && current && Math.abs(current - time) > 1);
  }

  /** Reads until the reader may have fallen out of step with the stored position. */
  async #follow(signal: AbortSignal): Promise<void> {
    const start = await untilAborted(this.check(), signal);
    if (!start) return;
    const { streamId } = start.value;
    let { sequence } = start.value;
    const reader = await this.#dependencies.settings.log.open(sequence);
    const removeAbortListener = onAbort(signal, () => reader.close());
    try {
      while (!signal.aborted) {
        const batch = await reader.read();
        const last = batch.messages.at(-1);
        if (!last && batch.ended) return;
        if (last) {
          const position = await this.#copy(batch, streamId);
          ({ sequence } = last);
          // Another process is far ahead, so there is no use in reading what lies between.
          if (position.sequence > sequence + MAX_TRAILING) return;
        } else if (!(await untilAborted(this.#isAtEnd({ streamId, sequence }), signal))?.value) return;
        if (batch.ended) return;
      }
    } finally {
      removeAbortListener?.();
      reader.close();
    }
  }

  /** A reader that gets nothing although the log goes on was lost in a restart of the broker. */
  async #isAtEnd({ streamId, sequence }: Position): Promise<boolean> {
    const position = await this.check();
    return (
      position.streamId === streamId && (await this.#dependencies.settings.log.state()).last === sequence
    );
  }

  /** Stores the messages that no other process has stored. Returns the new position. */
  async #copy(
    { messages, remaining }: Awaited<ReturnType<LogReader['read']>>,
    streamId: string,
  ): Promise<Position> {
    for (;;) {
      // Read before the transaction begins. pg-boss orders jobs by that moment, so it must follow the previous commit.
      const position = await this.#dependencies.row.read();
      if (position?.streamId !== streamId) throw new Overtaken();
      const fresh = messages.filter(({ sequence }) => sequence > position.sequence);
      if (!fresh[0]) return position;
      const count = fresh.findIndex(({ sequence }, i) => sequence !== position.sequence + i + 1);
      const consecutive = count < 0 ? fresh : fresh.slice(0, count);
      try {
        if (count === 0) await this.#passTrimmed(position, fresh[0].sequence - 1);
        else await this.#store(consecutive, position, remaining + fresh.length - consecutive.length);
      } catch (error) {
        if (!(error instanceof Overtaken)) throw error;
      }
    }
  }

  async #store(messages: readonly LogMessage[], from: Position, lag: number): Promise<void> {
    const { storage, registry, received, row, queue, admission } = this.#dependencies;
    const { sequence, time } = messages.at(-1) as LogMessage;
    const to = { ...from, sequence, time };
    await received.transact(async (tx) => {
      // First, so that another process waits here and then finds the position moved.
      if (!(await row.move(from, to, { lag }, tx))) throw new Overtaken();
      const events: EventText[] = [];
      const invalid = new JobsByQueue();
      for (const { headers, bytes } of messages) {
        let text: string | undefined;
        try {
          text = textOfMessage(headers, bytes, registry.limits);
          const { attributes, text: read } = readEvent(text, registry.limits);
          events.push({ attributes, text: read });
        } catch {
          // The worker of the receiver's queue meets the same error, and makes a dead letter with it.
          text ??= `base64:${Buffer.from(bytes).toString('base64')}`;
          invalid.add({ queue, ordered: false }, { id: nextJobId(), text, hasValues: false, key: undefined });
        }
      }
      await invalid.insert(storage, tx);
      const { unwanted } = await storeReceived(this.#dependencies, events, tx, admission);
      if (unwanted > 0) await row.move(to, to, { lag, unwanted }, tx);
    });
  }

  #passTrimmed(from: Position, sequence: number): Promise<Position> {
    const problem = `no longer has messages ${from.sequence + 1} to ${sequence}, which this receiver has not copied`;
    return this.#passGap(from, { streamId: from.streamId, sequence }, 'TYPEMUX_STREAM_TRIMMED', problem);
  }

  /** Throws, unless the user accepts gaps. Then the gap is reported once, by the process that moves past it. */
  async #passGap(
    from: Position,
    to: Position,
    code: TransportError['code'],
    problem: string,
  ): Promise<Position> {
    const { row, settings, report } = this.#dependencies;
    const remedy = settings.acceptGaps
      ? 'It goes on without the lost events.'
      : 'It waits. To go on without the lost events, start it with acceptGaps: true.';
    const error = new TransportError(code, `The stream ${settings.log.name} ${problem}. ${remedy}`);
    // This also tells whether another process has copied those messages meanwhile.
    const isCurrent = settings.acceptGaps
      ? await row.move(from, to, { lag: 1 })
      : (await row.read())?.sequence === from.sequence;
    if (!isCurrent) throw new Overtaken();
    if (!settings.acceptGaps) throw error;
    report(error);
    return to;
  }
}
