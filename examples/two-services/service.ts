import { PGlite } from '@electric-sql/pglite';
import { createAdaptorServer } from '@hono/node-server';
import { context, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import { createEventBus, type EventBus } from 'typemux/bus';
import { causality, type EventRegistry } from 'typemux/cloudevents';
import { instrument } from 'typemux/otel';
import { pgliteTransaction } from 'typemux/transactions';

export interface SpanReport {
  name: string;
  service: string;
  traceId: string;
  spanId: string;
  parentId: string | undefined;
  attributes: Record<string, unknown>;
}

// A real service would export to a collector. These hand their spans to the demo when it asks.
const exporter = new InMemorySpanExporter();
context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
trace.setGlobalTracerProvider(
  new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }),
);

/** Each service has a database of its own. Give PGlite a folder, or use PostgreSQL, to keep it across restarts. */
export function createBus(registry: EventRegistry): EventBus {
  const database = new PGlite();
  return createEventBus({
    transaction: pgliteTransaction(database),
    outbox: { registry, database },
    configure(mux) {
      mux.use(causality());
      instrument(mux);
    },
  });
}

export function serve(service: string, bus: EventBus, handle: (request: Request) => Promise<Response>): void {
  const server = createAdaptorServer({ fetch: handle });
  server.listen(0, '127.0.0.1', () => process.send?.(server.address()));
  process.on('disconnect', () => process.exit());
  process.on('message', () => void bus.outbox.idle().then(reportSpans));

  function reportSpans(): void {
    // pg-boss has spans of its own, which the demo leaves out.
    const ours = exporter
      .getFinishedSpans()
      .filter(({ instrumentationScope }) => instrumentationScope.name !== 'pg-boss');
    const spans = ours.map((span): SpanReport => {
      const { name, attributes, parentSpanContext } = span;
      return { ...span.spanContext(), name, service, attributes, parentId: parentSpanContext?.spanId };
    });
    process.send?.(spans);
  }
}
