import { createServer, type IncomingMessage, type Server } from 'node:http';
import { json } from 'node:stream/consumers';
import { OrderRefused, type OrderForm } from './order.js';
import type { Shop } from './shop.js';

export function createShopServer(shop: Shop): Server {
  return createServer((request, response) => {
    const placing = readForm(request).then((form) => shop.placeOrder(form));
    placing.then(
      (order) => response.writeHead(201).end(`total ${order.total}`),
      (error: unknown) => {
        if (error instanceof OrderRefused) return response.writeHead(422).end(error.message);
        console.error(error);
        return response.writeHead(500).end();
      },
    );
  });
}

async function readForm(request: IncomingMessage): Promise<OrderForm> {
  if (!(Number(request.headers['content-length']) <= 1024)) throw new OrderRefused('send at most 1 KiB');
  const form = (await json(request).catch(() => null)) as Partial<OrderForm> | null;
  if ([form?.id, form?.email, form?.sku].every((field) => typeof field === 'string'))
    return form as OrderForm;
  throw new OrderRefused('send JSON with id, email, sku and quantity');
}
