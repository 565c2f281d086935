import {
  AckPolicy,
  DeliverPolicy,
  type Consumer,
  type ConsumerMessages,
  type JsMsg,
} from '@nats-io/jetstream';
import { nanos } from '@nats-io/nats-core';
import type { LogMessage, LogReader } from '../outbox/internals.js';
import type { Stream } from './stream.js';

const MAX_MESSAGES = 500;
const MAX_BYTES = 16 * 2 ** 20;
const WAIT_MS = 2000;
const MAX_SILENCE_MS = 2 * WAIT_MS;

/** Reads a stream through a temporary consumer, which the server removes by itself. Nothing is acknowledged. */
export class Reader implements LogReader {
  readonly #stream: Stream;
  readonly #consumer: Consumer;
  #remaining: number;
  #delivered = 0;
  #largest = 0;
  #fetching: ConsumerMessages | undefined;
  #closed = false;

  private constructor(stream: Stream, consumer: Consumer, remaining: number) {
    this.#stream = stream;
    this.#consumer = consumer;
    this.#remaining = remaining;
  }

  static async open(stream: Stream, after: number): Promise<Reader> {
    try {
      const info = await (
        await stream.manager()
      ).consumers.add(stream.name, {
        deliver_policy: DeliverPolicy.StartSequence,
        opt_start_seq: after + 1,
        ack_policy: AckPolicy.None,
        inactive_threshold: nanos(30_000),
        mem_storage: true,
        num_replicas: 1,
      });
      return new Reader(stream, stream.client.consumers.getConsumerFromInfo(info), info.num_pending);
    } catch (error) {
      throw stream.explain(error);
    }
  }

  async read(): ReturnType<LogReader['read']> {
    const messages: LogMessage[] = [];
    // A fetch waits until it is full, so it asks only for what is known to be there. The first shows the messages' size.
    const affordable = this.#largest === 0 ? 1 : Math.floor(MAX_BYTES / this.#largest);
    const count = Math.max(Math.min(this.#remaining, affordable, MAX_MESSAGES), 1);
    // The client stops its heartbeat check when it disconnects, so a fetch would wait through an outage in silence.
    const silence = setTimeout(() => this.close(), MAX_SILENCE_MS);
    try {
      if (!this.#closed)
        this.#fetching = await this.#consumer.fetch({ max_messages: count, expires: WAIT_MS });
      if (this.#closed) this.#fetching?.stop();
      else
        for await (const message of this.#fetching ?? []) {
          silence.refresh();
          // A message was lost on the way. That is no gap in the stream, so a new reader has to start before it.
          if (message.info.deliverySequence !== ++this.#delivered) {
            this.close();
            break;
          }
          this.#remaining = message.info.pending;
          this.#largest = Math.max(this.#largest, message.data.length, 1);
          messages.push(toLogMessage(message));
        }
    } catch (error) {
      // The stream's own state gives the better cause, if it is missing or the broker is down.
      await this.#stream.info();
      throw this.#stream.explain(error);
    } finally {
      clearTimeout(silence);
    }
    return { messages, remaining: this.#remaining, ended: this.#closed };
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#fetching?.stop();
    if (!this.#stream.connection.isClosed()) this.#consumer.delete().catch(() => undefined);
  }
}

function toLogMessage({ seq, info, headers, data }: JsMsg): LogMessage {
  return {
    sequence: seq,
    time: Math.floor(info.timestampNanos / 1e6),
    headers: new Map(headers?.keys().map((name) => [name.toLowerCase(), headers.get(name)])),
    bytes: data,
  };
}
