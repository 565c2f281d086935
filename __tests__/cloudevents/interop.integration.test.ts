import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { createAdaptorServer } from '@hono/node-server';
import { describe, expect, test } from '@jest/globals';
import { CloudEvent, emitterFor, HTTP, httpTransport, Mode } from 'cloudevents';
import { envelopeOf, fromHttp, toHttp } from 'typemux/cloudevents';
import { serving } from '../support/http.js';
import { Placed, registryOf } from './setup.js';

const registry = registryOf();
const url = 'http://127.0.0.1/';

/** What our receiver makes of the requests that `send` makes over loopback. */
async function receivedFrom(send) {
  const received = [];
  const fetch = async (request) =>
    new Response(String(received.push(...(await fromHttp(registry, request)))));
  await serving(createAdaptorServer({ fetch, overrideGlobalObjects: false }), send);
  return received;
}

describe.each([Mode.STRUCTURED, Mode.BINARY])('with the npm cloudevents SDK in %s mode', (mode) => {
  test('its events are read', async () => {
    const sent = new CloudEvent({
      source: '/sdk',
      type: 'shop.order.placed',
      subject: '100% café',
      tenant: 'north',
      data: { orderId: 'é42' },
    });
    const [event] = await receivedFrom((address) => emitterFor(httpTransport(address), { mode })(sent));
    expect({ isPlaced: event instanceof Placed, orderId: event.orderId }).toEqual({
      isPlaced: true,
      orderId: 'é42',
    });
    expect(envelopeOf(event)).toMatchObject({
      id: sent.id,
      time: sent.time,
      source: '/sdk',
      subject: '100% café',
      extensions: { tenant: 'north' },
    });
  });

  test('it reads ours, and one that it relays comes back whole', async () => {
    const event = new Placed('42', { 'due "at"': new Date(0) });
    let theirs;
    const server = createServer(async (request, response) => {
      theirs = HTTP.toEvent({ headers: request.headers, body: await text(request) });
      response.end();
    });
    await serving(server, (address) => fetch(toHttp(registry, event, address, { mode })));
    expect(theirs.validate()).toBe(true);
    expect(theirs).toMatchObject({
      id: envelopeOf(event).id,
      source: '/shop',
      type: 'shop.order.placed',
      data: { orderId: '42', details: { 'due "at"': '1970-01-01T00:00:00.000Z' } },
    });
    expect(
      await receivedFrom((address) => emitterFor(httpTransport(address), { mode: Mode.STRUCTURED })(theirs)),
    ).toEqual([event]);
    expect(await registry.decode(theirs)).toEqual(event);
  });
});

test('a batch travels over loopback, and may be empty', async () => {
  const events = [new Placed('1'), new Placed('2')];
  expect(await receivedFrom((address) => fetch(toHttp(registry, events, address)))).toEqual(events);
  expect(await fromHttp(registry, toHttp(registry, [], url))).toEqual([]);
  expect(() => toHttp(registry, events, url, { mode: 'binary' })).toThrow(/one of 'batch'/);
});
