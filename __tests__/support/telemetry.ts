import { context } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';

context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());

class OnDemandReader extends MetricReader {
  async onForceFlush() {}
  async onShutdown() {}
}

/** The real SDK, exporting to memory. */
export function telemetry() {
  const [exporter, reader] = [new InMemorySpanExporter(), new OnDemandReader()];
  const tracerProvider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
  return {
    providers: { tracerProvider, meterProvider: new MeterProvider({ readers: [reader] }) },
    spans: () => exporter.getFinishedSpans(),
    metrics: async () =>
      (await reader.collect()).resourceMetrics.scopeMetrics.flatMap(({ metrics }) => metrics),
    /** Runs `fn` under a new span, and gives that span's context. */
    inSpan: (fn) =>
      tracerProvider.getTracer('test').startActiveSpan('test', async (span) => {
        await fn();
        return span.spanContext();
      }),
  };
}
