import 'reflect-metadata';
import { Agent, createServer, request } from 'node:http';
import { text } from 'node:stream/consumers';
import { createAdaptorServer } from '@hono/node-server';
import { expect, test } from '@jest/globals';
import { Body, Controller, Module, Post } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import express from 'express';
import Fastify from 'fastify';
import { Hono } from 'hono';
import multer from 'multer';
import { publish, Recorder } from 'typemux';
import { publisherScope as expressScope } from '../../examples/recipes/express.js';
import { addPublisherScope } from '../../examples/recipes/fastify.js';
import { publisherScope as honoScope } from '../../examples/recipes/hono.js';
import { publisherScope as nestScope } from '../../examples/recipes/nest.js';
import { gate, turn } from '../support/async.js';
import { Ping } from '../support/events.js';
import { serving } from '../support/http.js';

const json = (id) => ['application/json', JSON.stringify({ id })];
const multipart = (id) => [
  'multipart/form-data; boundary=B',
  `--B\r\nContent-Disposition: form-data; name="id"\r\n\r\n${id}\r\n` +
    `--B\r\nContent-Disposition: form-data; name="file"; filename="a.txt"\r\n\r\n${'x'.repeat(100_000)}\r\n--B--\r\n`,
];

function expressServer(publisherFor, handle) {
  const app = express();
  app.use(express.json(), expressScope(publisherFor));
  app.post('/', multer().single('file'), async (req, res) => res.send(await handle(req.body)));
  return createServer(app);
}

async function fastifyServer(publisherFor, handle) {
  const app = Fastify();
  addPublisherScope(app, publisherFor);
  app.post('/', ({ body }) => handle(body));
  await app.ready();
  return app.server;
}

function honoServer(publisherFor, handle) {
  const app = new Hono();
  app.use(honoScope(publisherFor));
  app.post('/', async (c) => c.text(await handle(await c.req.json())));
  return createAdaptorServer({ fetch: app.fetch, overrideGlobalObjects: false });
}

async function nestServer(publisherFor, handle) {
  class Orders {
    place(body) {
      return handle(body);
    }
  }
  class App {}
  // Nest's decorators are legacy ones, and this file is compiled with standard ones.
  Body()(Orders.prototype, 'place', 0);
  Reflect.decorate(
    [Post()],
    Orders.prototype,
    'place',
    Object.getOwnPropertyDescriptor(Orders.prototype, 'place'),
  );
  Controller()(Orders);
  Module({ controllers: [Orders] })(App);
  const app = await NestFactory.create(App, new ExpressAdapter(), { logger: false, abortOnError: false });
  await app.useGlobalInterceptors(nestScope(publisherFor)).init();
  return app.getHttpServer();
}

/** Sends the body only once the server has the headers, so that it arrives in socket events of its own. */
function post(url, agent, [type, body]) {
  return new Promise((resolve, reject) => {
    const headers = { 'content-type': type, 'content-length': body.length, expect: '100-continue' };
    const sending = request(url, { method: 'POST', agent, headers }, (response) => resolve(text(response)));
    sending.on('continue', () => sending.end(body)).on('error', reject);
  });
}

test.each([
  ['Express with JSON', expressServer, json],
  ['Express with multipart', expressServer, multipart],
  ['Fastify', fastifyServer, json],
  ['Hono', honoServer, json],
  ['NestJS', nestServer, json],
])('%s: concurrent POSTs each publish into their own scope', async (_, serverFor, bodyOf) => {
  const connections = 20;
  const recorders = [];
  const allInside = gate();
  let inside = 0;
  const server = await serverFor(
    () => recorders[recorders.push(new Recorder()) - 1],
    async ({ id }) => {
      publish(new Ping(Number(id)));
      if (++inside === connections) allInside.open();
      await allInside.opened.then(turn);
      publish(new Ping(Number(id)));
      return 'ok';
    },
  );
  // Five requests share each connection, which is where a scope could leak from one to the next.
  const ids = Array.from({ length: connections * 5 }, (_, id) => id);
  const agent = new Agent({ keepAlive: true, maxSockets: connections });
  const answers = await serving(server, (url) => Promise.all(ids.map((id) => post(url, agent, bodyOf(id)))));
  expect(answers).toEqual(ids.map(() => 'ok'));
  const byScope = recorders.map(({ events }) => events.map(({ n }) => n)).sort(([a], [b]) => a - b);
  expect(byScope).toEqual(ids.map((id) => [id, id]));
});
