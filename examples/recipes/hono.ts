import type { MiddlewareHandler } from 'hono';
import { withPublisher, type Publisher } from 'typemux';

export function publisherScope(publisherFor: () => Publisher): MiddlewareHandler {
  return (_context, next) => withPublisher(publisherFor(), next);
}
