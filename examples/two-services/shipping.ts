import { publishAsync } from 'typemux';
import { CloudEventError, fromHttp } from 'typemux/cloudevents';
import { OrderPlaced, registryFor } from './contract.js';
import { mux, serve } from './service.js';

class ParcelPacked {
  constructor(readonly orderId: string) {}
}

const registry = registryFor('/shipping');

mux.on(OrderPlaced, ({ orderId }) => publishAsync(new ParcelPacked(orderId)), { name: 'packParcel' });
mux.on(ParcelPacked, ({ orderId }) => console.log(`label printed for order ${orderId}`), {
  name: 'printLabel',
});

serve('shipping', async (request) => {
  try {
    for (const event of await fromHttp(registry, request)) await publishAsync(event);
    return new Response(null, { status: 204 });
  } catch (error) {
    if (!(error instanceof CloudEventError)) throw error;
    return new Response(error.message, { status: error.code === 'TYPEMUX_TOO_LARGE' ? 413 : 400 });
  }
});
