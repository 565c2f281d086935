import { publishAsync } from 'typemux';
import { CloudEventError } from 'typemux/cloudevents';
import { OrderPlaced, registryFor } from './contract.js';
import { createBus, serve } from './service.js';

class ParcelPacked {
  constructor(readonly orderId: string) {}
}

const bus = createBus(registryFor('/shipping'));
const packing = bus.group('packing', { ordered: true });

packing.on(OrderPlaced, ({ orderId }) => publishAsync(new ParcelPacked(orderId)), { name: 'packParcel' });
bus.afterCommit.on(ParcelPacked, ({ orderId }) => console.log(`label printed for order ${orderId}`), {
  name: 'printLabel',
});
await bus.start();

serve('shipping', bus, async (request) => {
  try {
    await bus.outbox.receive(request);
    return new Response(null, { status: 204 });
  } catch (error) {
    if (!(error instanceof CloudEventError)) throw error;
    return new Response(error.message, { status: error.code === 'TYPEMUX_TOO_LARGE' ? 413 : 400 });
  }
});
