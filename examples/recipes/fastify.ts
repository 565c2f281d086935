import type { FastifyInstance } from 'fastify';
import { withPublisher, type Publisher } from 'typemux';

export function addPublisherScope(app: FastifyInstance, publisherFor: () => Publisher): void {
  app.addHook('preHandler', (_request, _reply, done) => withPublisher(publisherFor(), done));
}
