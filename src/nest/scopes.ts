import type { NestInterceptor } from '@nestjs/common';
import { findTargetMux, isWithin } from '../mux/index.js';
import type { Publisher } from '../publisher.js';
import { currentPublisher, runInScope, setDefaultPublisher } from '../scope.js';
import { skipUnits } from '../unit-of-work/internals.js';

/** Opens a scope for what does not come through HTTP: microservice messages and WebSocket events. */
export function scopeInterceptor(publisher: Publisher): NestInterceptor {
  const own = findTargetMux(publisher);
  return {
    intercept(context, next) {
      const isInScope = own && isWithin(findTargetMux(skipUnits(currentPublisher())), own);
      return isInScope || context.getType() === 'http'
        ? next.handle()
        : runInScope(publisher, () => next.handle());
    },
  };
}

/** The default publisher from before the first application, then that of each running application. */
const defaults: { publisher: Publisher | undefined }[] = [];

/** Cron jobs and queue workers have no request, so they use the default. Returns a function that gives it up. */
export function claimDefaultPublisher(publisher: Publisher): () => void {
  const readDefault = (): Publisher | undefined => runInScope(undefined, currentPublisher);
  if (defaults.length === 0) defaults.push({ publisher: readDefault() });
  const claim = { publisher };
  defaults.push(claim);
  setDefaultPublisher(publisher);
  return () => {
    if (!defaults.includes(claim)) return;
    defaults.splice(defaults.indexOf(claim), 1);
    if (readDefault() === publisher) setDefaultPublisher(defaults.at(-1)?.publisher);
    if (defaults.length === 1) defaults.pop();
  };
}
