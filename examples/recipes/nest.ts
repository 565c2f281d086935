import type { NestInterceptor } from '@nestjs/common';
import { withPublisher, type Publisher } from 'typemux';

export function publisherScope(publisherFor: () => Publisher): NestInterceptor {
  return { intercept: (_context, next) => withPublisher(publisherFor(), () => next.handle()) };
}
