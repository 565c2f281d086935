import { trace } from '@opentelemetry/api';
import { publish } from 'typemux';
import { toHttp } from 'typemux/cloudevents';
import { OrderPlaced, registryFor } from './contract.js';
import { createBus, serve } from './service.js';

const [shippingUrl = ''] = process.argv.slice(2);
const registry = registryFor('/orders');
const bus = createBus(registry);

// A failure is retried by the outbox, so shipping may be down for a while.
bus.group('to-shipping', { ordered: true }).on(OrderPlaced, async function tellShipping(event) {
  const response = await fetch(toHttp(registry, event, shippingUrl));
  if (!response.ok) throw new Error(`shipping answered ${response.status}`);
});
await bus.start();

serve('orders', bus, () =>
  trace.getTracer('orders').startActiveSpan('POST /orders', async (span) => {
    await bus.unitOfWork(() => publish(new OrderPlaced('42', new Date())));
    span.end();
    return new Response(null, { status: 201 });
  }),
);
