import { once } from 'node:events';

/** Listens on a free loopback port while `use` runs. */
export async function serving(server, use) {
  await once(server.listen({ port: 0, host: '127.0.0.1', backlog: 2048 }), 'listening');
  try {
    return await use(`http://127.0.0.1:${server.address().port}`);
  } finally {
    server.closeAllConnections();
    await once(server.close(), 'close');
  }
}
