/// <reference lib="esnext.disposable" preserve="true" />

/**
 * Ends what a call such as `on` began. Ending it twice is harmless.
 *
 * @example
 * const subscription: Subscription = mux.on(OrderPlaced, sendReceipt);
 * subscription.unsubscribe();
 */
export interface Subscription extends Disposable {
  unsubscribe(): void;
}

/** A subscription whose `unsubscribe` can be passed around without its object. */
export class SubscriptionHandle implements Subscription {
  constructor(readonly unsubscribe: () => void) {}

  [Symbol.dispose](): void {
    this.unsubscribe();
  }
}

export function joinSubscriptions(subscriptions: readonly Subscription[]): Subscription {
  const left = [...subscriptions];
  return new SubscriptionHandle(() => left.splice(0).forEach((subscription) => subscription.unsubscribe()));
}
