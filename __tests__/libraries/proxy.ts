import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { until } from '../support/async.js';

/** SQL with this text cuts its connection. */
export const LOSE_CONNECTION = 'lose the connection';
/** After SQL with this text, the server gets the end of the transaction, and its answer is lost. */
export const LOSE_LAST_ANSWER = 'lose the last answer';

/** PostgreSQL's ReadyForQuery message with the status "idle". */
const POSTGRES_IDLE = 'Z\0\0\0\x05I';

/** A loopback proxy in front of the database server at `url`, which loses connections on request. */
export async function startProxy(url) {
  const target = new URL(url);
  const sockets = new Set();
  /** The connections that have ended no transaction yet, and wait for the server. */
  const opening = new Set();
  let answers = 0;
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ host: target.hostname, port: Number(target.port), noDelay: true });
    let [isArmed, isEnding, wasUsed] = [false, false, false];
    const cut = () => [client, upstream].forEach((socket) => socket.destroy());
    client.on('data', (data) => {
      const text = data.toString('latin1');
      if (text.includes(LOSE_CONNECTION)) return cut();
      isArmed ||= text.includes(LOSE_LAST_ANSWER);
      // PostgreSQL sends the error of a COMMIT apart from its status. Passed on, it would free the connection before the cut.
      isEnding = /(commit|rollback);?\0?$/i.test(text);
      wasUsed ||= /commit|rollback/i.test(text) && !/autocommit|committed/i.test(text);
      if (!wasUsed) opening.add(client);
      upstream.write(data);
    });
    upstream.on('data', () => (answers++, opening.delete(client)));
    opening.add(client.on('close', () => opening.delete(client)));
    upstream.on('data', (data) =>
      isArmed && (isEnding || data.includes(POSTGRES_IDLE, 0, 'latin1')) ? cut() : client.write(data),
    );
    sockets.add(client.on('close', () => sockets.delete(client)));
    for (const socket of [client, upstream]) socket.on('error', cut).on('close', cut);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  async function dropConnections() {
    // A pool may still be opening a spare connection. That one is not idle, and drivers differ in how they fail on it.
    let before;
    await until(() => before === (before = answers) && opening.size === 0, {
      what: 'the connections to be idle',
    });
    // `end` waits for the other side, so the driver has noticed when this resolves.
    await Promise.all(
      [...sockets].map((socket) => new Promise((resolve) => socket.end().on('close', resolve))),
    );
  }
  return {
    url: Object.assign(new URL(url), { port: server.address().port }).href,
    dropConnections,
    stop: () => (sockets.forEach((socket) => socket.destroy()), once(server.close(), 'close')),
  };
}
