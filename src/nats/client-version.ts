import { AckPolicy } from '@nats-io/jetstream';
import { outdatedPeer } from '../internal/outdated-peer.js';

export function checkClientVersion(caller: string): void {
  if ('FlowControl' in AckPolicy) return;
  throw outdatedPeer(
    `${caller}()`,
    '@nats-io/jetstream 3.4',
    'Run: npm install @nats-io/transport-node@~3.4 @nats-io/jetstream@~3.4 @nats-io/nats-core@~3.4',
  );
}
