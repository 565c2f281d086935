import * as common from '@nestjs/common';
import { outdatedPeer } from '../internal/outdated-peer.js';

// npm refuses to upgrade one of these packages alone.
const REMEDY =
  'Upgrade all your @nestjs packages in one command, such as: npm install @nestjs/common@^11 @nestjs/core@^11 @nestjs/platform-express@^11';

export function checkNestVersion(): void {
  // Version 10 moved the cache to a package of its own.
  if ('CacheModule' in common) throw outdatedPeer('TypeMuxModule', 'NestJS 10', REMEDY);
}
