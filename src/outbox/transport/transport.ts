import type { EventClass } from '../../event.js';
import { checkFunction } from '../../internal/arguments.js';
import { printFailure } from '../../internal/print-failure.js';

// What a broker's module implements. It only moves text: the outbox does the order, the retries and the dead letters.

export type OnError = (error: Error) => void;

interface Settings {
  /** The public function, for error messages. */
  readonly caller: string;
  /** Starts the group's name, as in `to-nats/orders`. */
  readonly kind: string;
  readonly name: string;
  readonly onError: OnError | undefined;
}

export interface OutgoingMessage {
  /** The same for every attempt. It is safe in a header. */
  readonly id: string;
  readonly type: string;
  /** The CloudEvent in the JSON format. */
  readonly text: string;
}

export interface SenderSettings extends Settings {
  readonly types: readonly EventClass[];
  /** Resolves once the broker has stored the message. Only `TYPEMUX_TOO_LARGE` makes a dead letter. */
  readonly send: (message: OutgoingMessage) => Promise<void>;
}

export interface LogMessage {
  readonly sequence: number;
  /** In milliseconds. */
  readonly time: number;
  /** With lower-case names. */
  readonly headers: ReadonlyMap<string, string>;
  readonly bytes: Uint8Array;
}

export interface LogState {
  /** Changes when the log is deleted and made again. */
  readonly id: string;
  readonly first: number;
  readonly last: number;
}

export interface LogReader {
  /** The next messages in order, or none after a short wait. `remaining` counts those after them. */
  read(): Promise<{ messages: LogMessage[]; remaining: number; ended: boolean }>;
  /** Also ends a `read` that is waiting. */
  close(): void;
}

/** A broker's stream, whose messages have consecutive numbers from 1. */
export interface Log {
  /** For error messages. */
  readonly name: string;
  state(): Promise<LogState>;
  /** The time of a message, if the log still has it. */
  timeOf(sequence: number): Promise<number | undefined>;
  open(after: number): Promise<LogReader>;
}

export interface ReceiverSettings extends Settings {
  readonly log: Log;
  readonly from: 'beginning' | 'now';
  readonly groups: readonly string[] | undefined;
  readonly acceptGaps: boolean;
  readonly acceptContext: readonly string[];
}

export class TransportError extends Error {
  override readonly name = 'TransportError';

  constructor(
    readonly code: `TYPEMUX_${'BROKER_UNAVAILABLE' | 'TOO_LARGE' | `STREAM_${'MISSING' | 'RECREATED' | 'TRIMMED'}`}`,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

const REPEAT_AFTER_MS = 60_000;

/** Returns a function that reports a failure. A lasting one is repeated once a minute, not on every attempt. */
export function createReporter({ caller, kind, name, onError }: Settings): (error: unknown) => void {
  if (onError !== undefined) checkFunction(onError, caller, 'onError');
  const print = (error: unknown): void => printFailure(`${kind}/${name} failed`, error);
  const listener: (error: Error) => unknown = onError ?? print;
  let last = { message: '', time: -Infinity };
  return (error) => {
    const { message } = error as Error;
    if (message === last.message && performance.now() - last.time < REPEAT_AFTER_MS) return;
    last = { message, time: performance.now() };
    new Promise((resolve) => resolve(listener(error as Error))).catch(print);
  };
}
