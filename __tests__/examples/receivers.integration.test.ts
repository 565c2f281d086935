import { createServer } from 'node:http';
import { describe, expect, test } from '@jest/globals';
import express from 'express';
import fastify from 'fastify';
import { fromHttp, toHttp } from 'typemux/cloudevents';
import { expressReceiver, fastifyReceiver } from '../../examples/recipes/receivers.js';
import { Placed, registryOf } from '../cloudevents/setup.js';
import { serving } from '../support/http.js';

describe.each([
  [
    'Express',
    (receive) => {
      const app = express();
      expressReceiver(app, 'sender.example', receive);
      return createServer(app.use(express.json()));
    },
  ],
  [
    'Fastify',
    async (receive) => {
      const app = fastify();
      fastifyReceiver(app, 'sender.example', receive);
      return (await app.ready()).server;
    },
  ],
])('%s', (_, create) => {
  test('answers the handshake, takes all three modes, and refuses bad input', async () => {
    const [registry, received] = [registryOf(), []];
    const receive = async (request) =>
      received.push(...(await fromHttp(registryOf({}, { maxEventBytes: 1000 }), request)));
    await serving(await create(receive), async (base) => {
      const url = `${base}/events`;
      const { headers } = await fetch(url, {
        method: 'OPTIONS',
        headers: { 'webhook-request-origin': 'sender.example' },
      });
      expect(headers.get('webhook-allowed-origin')).toBe('sender.example');
      const statuses = [];
      for (const request of [
        ...['structured', 'binary', 'batch'].map((mode) =>
          toHttp(registry, new Placed(mode, new Date(0)), url, { mode }),
        ),
        toHttp(registry, new Placed('x'.repeat(2000)), url),
        new Request(url, { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{}' }),
      ])
        statuses.push((await fetch(request)).status);
      expect(statuses).toEqual([204, 204, 204, 413, 400]);
    });
    expect(received).toEqual(['structured', 'binary', 'batch'].map((mode) => new Placed(mode, new Date(0))));
  });
});

test('a body that a parser has read gets an error with the remedy', async () => {
  const app = express()
    .use(express.json())
    .post('/', (request, response) =>
      fromHttp(registryOf(), request).catch(({ message }) => response.send(message)),
    );
  const text = await serving(createServer(app), async (url) =>
    (await fetch(toHttp(registryOf(), new Placed(1), url, { mode: 'binary' }))).text(),
  );
  expect(text).toMatch(/Put no body parser before it/);
});
