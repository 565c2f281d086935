import type { RequestHandler } from 'express';
import { withPublisher, type Publisher } from 'typemux';

export function publisherScope(publisherFor: () => Publisher): RequestHandler {
  return (_request, _response, next) => withPublisher(publisherFor(), () => next());
}
