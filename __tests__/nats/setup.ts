import { beforeEach } from '@jest/globals';
import { jetstream, jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { EventRegistry } from 'typemux/cloudevents';
import { receiveFromNats, sendToNats } from 'typemux/nats';
import { useServices } from '../outbox/services.js';
import { Booked, Placed } from '../outbox/setup.js';
import { natsBinary, NO_NATS, startNats } from '../support/nats.js';
import { describeIf } from '../support/skip.js';

export const describeWithNats = describeIf(natsBinary, NO_NATS);

/** Gives each test a broker with the stream `shop`, a plain client, and the means to start services. */
export function useBroker() {
  const { startService, onCleanup } = useServices();
  const broker: Record<string, unknown> = {};
  const open = async (options = {}) => {
    const connection = await connect({
      servers: broker.server.url,
      maxReconnectAttempts: -1,
      reconnectTimeWait: 50,
      ...options,
    });
    onCleanup(() => connection.close());
    return connection;
  };
  beforeEach(async () => {
    const server = (broker.server = await startNats());
    onCleanup(() => server.stop());
    const connection = await open();
    Object.assign(broker, {
      connection,
      client: jetstream(connection),
      streams: (await jetstreamManager(connection)).streams,
    });
    await broker.streams.add({ name: 'shop', subjects: ['shop.>'] });
  });

  async function service(source, { connectOptions, limits, ...options } = {}) {
    const registry = new EventRegistry({ source, ...limits })
      .add(Placed, { type: 'placed' })
      .add(Booked, { type: 'odd  type.*.' });
    const started = await startService({ registry, keyOf: ({ n }) => `key ${n % 5}`, ...options });
    const errors = [];
    const common = {
      connection: await open(connectOptions),
      stream: 'shop',
      onError: (error) => errors.push(error),
    };
    const stopLater = (consumer) => (onCleanup(() => consumer.stop()), consumer);
    return {
      ...started,
      errors,
      send: (settings = {}) =>
        sendToNats(started.outbox, { ...common, types: [Placed], ...settings }).then(stopLater),
      receive: (settings = {}) => receiveFromNats(started.outbox, { ...common, ...settings }).then(stopLater),
    };
  }
  return { broker, service };
}
