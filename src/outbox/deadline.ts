/** The abort signal of one delivery, and the timer that aborts it. */
export class Deadline {
  readonly #controller = new AbortController();
  #timer: NodeJS.Timeout | undefined;

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /** Replaces the running timer. */
  set(ms: number, reason: () => Error): void {
    this.clear();
    this.#timer = setTimeout(() => this.abort(reason()), Math.max(ms, 0));
  }

  clear(): void {
    clearTimeout(this.#timer);
  }

  abort(reason: Error): void {
    this.clear();
    this.#controller.abort(reason);
  }
}

type Code = 'TYPEMUX_TIMEOUT' | 'TYPEMUX_POOL_EXHAUSTED' | 'TYPEMUX_DELIVERY_ABORTED';

/** The reason of a delivery's abort. */
export class DeliveryError extends Error {
  override readonly name = 'DeliveryError';

  /** `usesAttempt` is false if the event is not at fault. */
  constructor(
    readonly code: Code,
    message: string,
    readonly usesAttempt = true,
  ) {
    super(message);
  }
}

export function timedOut(seconds: number): DeliveryError {
  return new DeliveryError(
    'TYPEMUX_TIMEOUT',
    `The delivery took over ${seconds} s. Speed it up, or raise timeoutSeconds.`,
  );
}
