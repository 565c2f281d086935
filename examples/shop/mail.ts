import { publish } from 'typemux';
import type { EventBus } from 'typemux/bus';
import { OrderPlaced, ReceiptMailed } from './events.js';

export type SendMail = (to: string, text: string) => Promise<void>;

/** Fed by the outbox, so a receipt survives a crash, and is sent again if the mail server is down. */
export function addMailGroup(bus: Pick<EventBus, 'group'>, sendMail: SendMail): void {
  bus.group('mail', { retryDelaySeconds: 60 }).on(OrderPlaced, async ({ orderId, email }) => {
    await sendMail(email, `Thank you for order ${orderId}.`);
    publish(new ReceiptMailed(orderId));
  });
}
