import { trace } from '@opentelemetry/api';
import { publish, unitOfWork } from 'typemux';
import { toHttp } from 'typemux/cloudevents';
import { OrderPlaced, registryFor } from './contract.js';
import { openOutbox } from './database.js';
import { mux, serve } from './service.js';

const [shippingUrl = ''] = process.argv.slice(2);
const registry = registryFor('/orders');
const { outbox, transaction } = await openOutbox(registry);

// A failure is retried by the outbox, so shipping may be down for a while.
mux.on(OrderPlaced, async function tellShipping(event) {
  const response = await fetch(toHttp(registry, event, shippingUrl));
  if (!response.ok) throw new Error(`shipping answered ${response.status}`);
});
await outbox.consume('to-shipping', mux, { ordered: true });

serve('orders', outbox, () =>
  trace.getTracer('orders').startActiveSpan('POST /orders', async (span) => {
    await unitOfWork(() => publish(new OrderPlaced('42', new Date())), {
      transaction,
      beforeCommit: outbox.add,
    });
    span.end();
    return new Response(null, { status: 201 });
  }),
);
