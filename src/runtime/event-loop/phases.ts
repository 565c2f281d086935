/**
 * Work that the loop does in its turn, in place of delivering an event.
 *
 * @example
 * const quit: Action = () => loop.exit();
 * loop.enqueue(quit);
 */
export type Action = () => unknown;

/**
 * The loop's first event.
 *
 * @example
 * mux.on(Init, () => console.log('starting'));
 */
export class Init {}

/**
 * Follows `Init`, when every plugin is set up.
 *
 * @example
 * mux.on(AfterInit, () => console.log('ready'));
 */
export class AfterInit {}

/**
 * Comes before each queued event or action.
 *
 * @example
 * mux.on(BeforeEvent, ({ event }) => console.log('next:', event));
 */
export class BeforeEvent {
  constructor(readonly event: object) {}
}

/**
 * Comes after each queued event or action, and before your own phases.
 *
 * @example
 * mux.on(AfterEvent, ({ event }) => console.log('done:', event));
 */
export class AfterEvent {
  constructor(readonly event: object) {}
}

/**
 * The loop's last event, delivered exactly once. `error` is the failure that ended the loop, if one did.
 *
 * @example
 * mux.on(Exit, ({ error }) => console.log(error ?? 'goodbye'));
 */
export class Exit {
  constructor(readonly error?: unknown) {}
}
