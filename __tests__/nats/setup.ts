import { beforeEach } from '@jest/globals';
import { jetstream, jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { EventRegistry } from 'typemux/cloudevents';
import { receiveFromNats, sendToNats } from 'typemux/nats';
import { useServices } from '../outbox/services.js';
import { Booked, Placed, remote } from '../outbox/setup.js';
import { until } from '../support/async.js';
import { natsBinary, NO_NATS, startNats } from '../support/nats.js';
import { freePort } from '../support/postgres.js';
import { describeIf } from '../support/skip.js';

export const describeWithNats = describeIf(natsBinary, NO_NATS);

export const range = (from, to) => [...Array(to - from).keys()].map((n) => n + from);
export const codesOf = ({ errors }) => errors.map(({ code }) => code);
export const untilError = (service, code) =>
  until(() => codesOf(service).includes(`TYPEMUX_${code}`), { what: `the error ${code}` });

/** Now and then, a new cluster of version 2.10 never counts one of its servers. It is then replaced. */
async function startCluster(size, triesLeft = 5) {
  const ports = await Promise.all(range(0, size).map(freePort));
  const routes = JSON.stringify(ports.map((port) => `nats://127.0.0.1:${port}`));
  const configOf = (port) =>
    `server_name: node${port}\ncluster { name: test, listen: "127.0.0.1:${port}", routes: ${routes} }`;
  const servers = await Promise.all(ports.map((port) => startNats(configOf(port))));
  const connection = await connect({ servers: servers[0].url });
  try {
    const { streams } = await jetstreamManager(connection, { checkAPI: false, timeout: 1000 });
    await until(() => streams.add({ name: 'probe', num_replicas: size }).catch(() => false), { seconds: 15 });
    return servers;
  } catch (error) {
    await Promise.all(servers.map((server) => server.stop()));
    if (triesLeft === 1) throw error;
    return await startCluster(size, triesLeft - 1);
  } finally {
    await connection.close();
  }
}

/**
 * Gives each test a broker with the stream `shop`, a plain client, and the means to start services. With `byDefault`
 * off, the test calls `startBroker` with settings of its own.
 */
export function useBroker({ byDefault = true } = {}) {
  const { startService, onCleanup } = useServices();
  const broker: Record<string, unknown> = {};
  const open = async (options = {}) => {
    const connection = await connect({
      servers: broker.servers.map(({ url }) => url),
      ignoreClusterUpdates: true,
      maxReconnectAttempts: -1,
      reconnectTimeWait: 50,
      ...options,
    });
    onCleanup(() => connection.close());
    return connection;
  };
  async function startBroker({ config = '', stream = {}, nodes = 1 } = {}) {
    const servers = nodes > 1 ? await startCluster(nodes) : [await startNats(config)];
    onCleanup(() => Promise.all(servers.map((server) => server.stop())));
    Object.assign(broker, { servers, server: servers[0] });
    const connection = await open();
    // A cluster can leave a request unanswered, which is then made again.
    const timeout = nodes > 1 ? 2000 : 10_000;
    const { streams } = await jetstreamManager(connection, { checkAPI: false, timeout });
    const settings = { name: 'shop', subjects: ['shop.>'], num_replicas: nodes, ...stream };
    // A cluster refuses requests while it elects its leaders.
    const addStream = () =>
      nodes > 1
        ? until(() => streams.add(settings).catch(() => false), { seconds: 60 })
        : streams.add(settings);
    Object.assign(broker, { connection, client: jetstream(connection), streams, addStream });
    await addStream();
  }
  if (byDefault) beforeEach(() => startBroker());

  /** Publishes a Placed for each number, as another service would. */
  async function put(...numbers) {
    for (const n of numbers) await broker.client.publish('shop.placed', JSON.stringify(remote(n)));
  }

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
      connection: common.connection,
      send: (settings = {}) =>
        sendToNats(started.outbox, { ...common, types: [Placed], ...settings }).then(stopLater),
      receive: (settings = {}) => receiveFromNats(started.outbox, { ...common, ...settings }).then(stopLater),
    };
  }
  return { broker, startBroker, service, put };
}
