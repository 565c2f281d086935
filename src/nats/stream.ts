import {
  jetstream,
  JetStreamApiCodes,
  jetstreamManager,
  type JetStreamClient,
  type JetStreamManager,
  type StreamInfo,
} from '@nats-io/jetstream';
import type { NatsConnection } from '@nats-io/nats-core';
import { invalidArgument } from '../internal/arguments.js';
import { codeOf } from '../internal/code-of.js';
import { TransportError } from '../outbox/internals.js';

const TIMEOUT_MS = 2500;

/** One JetStream stream on the user's connection. It turns the client's errors into ones that name the cause. */
export class Stream {
  readonly name: string;
  readonly client: JetStreamClient;
  readonly connection: NatsConnection;

  constructor(connection: NatsConnection, name: string, caller: string) {
    if (!('requestMany' in Object(connection)) || 'jetstream' in connection)
      throw invalidArgument(caller, 'a connection from @nats-io/transport-node as connection', connection);
    if (typeof name !== 'string' || !/^[\w-]{1,100}$/.test(name))
      throw invalidArgument(
        caller,
        'a name of up to 100 letters, digits, hyphens and underscores as stream',
        name,
      );
    this.name = name;
    this.connection = connection;
    this.client = jetstream(connection, { timeout: TIMEOUT_MS });
  }

  manager(): Promise<JetStreamManager> {
    return jetstreamManager(this.connection, { timeout: TIMEOUT_MS, checkAPI: false });
  }

  async info(): Promise<StreamInfo> {
    try {
      return await (await this.manager()).streams.info(this.name);
    } catch (error) {
      throw this.explain(error);
    }
  }

  async timeOf(seq: number): Promise<number | undefined> {
    try {
      return (await (await this.manager()).streams.getMessage(this.name, { seq }))?.time.getTime();
    } catch (error) {
      throw this.explain(error);
    }
  }

  explain(cause: unknown): TransportError {
    if (cause instanceof TransportError) return cause;
    if (codeOf(cause) === JetStreamApiCodes.StreamNotFound)
      return new TransportError(
        'TYPEMUX_STREAM_MISSING',
        `NATS has no stream named ${this.name}. Create it.`,
        { cause },
      );
    const message = this.connection.isClosed()
      ? 'The NATS connection has closed for good. No event is lost, but none moves until a restart. Connect with maxReconnectAttempts: -1.'
      : `NATS did not serve the stream ${this.name} (${(cause as Error).message}). No event is lost, and it is tried again.`;
    return new TransportError('TYPEMUX_BROKER_UNAVAILABLE', message, { cause });
  }
}
