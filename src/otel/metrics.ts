// A named import that an old version lacks would fail before `instrument` can name the remedy.
import * as api from '@opentelemetry/api';
import type { Counter, Histogram, MeterProvider } from '@opentelemetry/api';

interface Instruments {
  readonly sent: Counter;
  readonly consumed: Counter;
  readonly duration: Histogram;
}

/** In seconds, as the messaging conventions advise. */
const BUCKETS = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10];

const byProvider = new WeakMap<MeterProvider, Instruments>();

/** The global provider is looked up on each use: unlike a tracer, a meter from before the SDK's start never records. */
export function instrumentsOf(provider: MeterProvider = api.metrics.getMeterProvider()): Instruments {
  let instruments = byProvider.get(provider);
  if (!instruments) {
    const meter = provider.getMeter('typemux');
    instruments = {
      sent: meter.createCounter('messaging.client.sent.messages', { unit: '{message}' }),
      consumed: meter.createCounter('messaging.client.consumed.messages', { unit: '{message}' }),
      duration: meter.createHistogram('messaging.process.duration', {
        unit: 's',
        advice: { explicitBucketBoundaries: BUCKETS },
      }),
    };
    byProvider.set(provider, instruments);
  }
  return instruments;
}
