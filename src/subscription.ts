/// <reference lib="esnext.disposable" preserve="true" />

/**
 * The handle that `on` and similar calls return. Unsubscribing twice is harmless.
 *
 * @example
 * const subscription: Subscription = mux.on(OrderPlaced, sendReceipt);
 * subscription.unsubscribe();
 */
export interface Subscription extends Disposable {
  unsubscribe(): void;
}

/** A subscription whose `unsubscribe` works without `this`, so that it can be passed as a callback. */
export class SubscriptionHandle implements Subscription {
  constructor(readonly unsubscribe: () => void) {}

  [Symbol.dispose](): void {
    this.unsubscribe();
  }
}

export function joinSubscriptions(subscriptions: readonly Subscription[]): Subscription {
  const remaining = [...subscriptions];
  return new SubscriptionHandle(() =>
    remaining.splice(0).forEach((subscription) => subscription.unsubscribe()),
  );
}
