import type { IncomingMessage } from 'node:http';
import type { Express } from 'express';
import type { FastifyInstance } from 'fastify';
import { CloudEventError } from 'typemux/cloudevents';

/** Takes the events of a request. It calls `fromHttp` or `outbox.receive`. */
type Receive = (request: IncomingMessage) => Promise<unknown>;

/** Some senders, such as Azure Event Grid, deliver nothing until their OPTIONS request gets these headers. */
const handshake = (origin: string): Record<string, string> => ({
  allow: 'POST',
  'webhook-allowed-origin': origin,
});

/** Any other failure is thrown, so that the sender gets a 500 and tries again. */
function statusOf(error: unknown): number {
  if (!(error instanceof CloudEventError)) throw error;
  return error.code === 'TYPEMUX_TOO_LARGE' ? 413 : 400;
}

/** Call this before `app.use(express.json())`, so that the body is still unread. */
export function expressReceiver(app: Express, senderOrigin: string, receive: Receive): void {
  app.options('/events', (_, response) => void response.set(handshake(senderOrigin)).end());
  app.post('/events', async (request, response) => {
    response.status(await receive(request).then(() => 204, statusOf)).end();
  });
}

export function fastifyReceiver(app: FastifyInstance, senderOrigin: string, receive: Receive): void {
  // In a plugin of its own, so that the other routes keep their body parsers.
  app.register((plugin, _, done) => {
    plugin.removeAllContentTypeParsers();
    plugin.addContentTypeParser('*', (_request, _body, parsed) => parsed(null));
    plugin.options('/events', (_, reply) => reply.headers(handshake(senderOrigin)).send());
    plugin.post('/events', async (request, reply) =>
      reply.code(await receive(request.raw).then(() => 204, statusOf)).send(),
    );
    done();
  });
}
