import { trace } from '@opentelemetry/api';
import { publish, unitOfWork } from 'typemux';
import { toHttp } from 'typemux/cloudevents';
import { OrderPlaced, registryFor } from './contract.js';
import { mux, serve } from './service.js';

const [shippingUrl = ''] = process.argv.slice(2);
const registry = registryFor('/orders');

mux.on(OrderPlaced, async function tellShipping(event) {
  const response = await fetch(toHttp(registry, event, shippingUrl));
  if (!response.ok) throw new Error(`shipping answered ${response.status}`);
});

serve('orders', () =>
  trace.getTracer('orders').startActiveSpan('POST /orders', async (span) => {
    await unitOfWork(() => publish(new OrderPlaced('42', new Date())));
    span.end();
    return new Response(null, { status: 201 });
  }),
);
