import { publishAsync } from 'typemux';
import { CloudEventError } from 'typemux/cloudevents';
import { OrderPlaced, registryFor } from './contract.js';
import { openOutbox } from './database.js';
import { mux, serve } from './service.js';

class ParcelPacked {
  constructor(readonly orderId: string) {}
}

const { outbox } = await openOutbox(registryFor('/shipping'));

mux.on(OrderPlaced, ({ orderId }) => publishAsync(new ParcelPacked(orderId)), { name: 'packParcel' });
mux.on(ParcelPacked, ({ orderId }) => console.log(`label printed for order ${orderId}`), {
  name: 'printLabel',
});
await outbox.consume('packing', mux, { types: [OrderPlaced], ordered: true });

serve('shipping', outbox, async (request) => {
  try {
    await outbox.receive(request);
    return new Response(null, { status: 204 });
  } catch (error) {
    if (!(error instanceof CloudEventError)) throw error;
    return new Response(error.message, { status: error.code === 'TYPEMUX_TOO_LARGE' ? 413 : 400 });
  }
});
