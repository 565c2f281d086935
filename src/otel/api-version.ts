import * as api from '@opentelemetry/api';
import { outdatedPeer } from '../internal/outdated-peer.js';

// An old SDK allows no newer API.
const REMEDY = 'Upgrade your OpenTelemetry SDK, and run: npm install @opentelemetry/api@^1.7.0';

/** Metrics came in 1.3. From there to 1.7, only the types of what is used here differ. */
export function checkApiVersion(): void {
  if (!('metrics' in api)) throw outdatedPeer('instrument()', '@opentelemetry/api 1.7', REMEDY);
}
