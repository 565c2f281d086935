import * as common from '@nestjs/common';
import type { HttpAdapterHost } from '@nestjs/core';
import { outdatedPeer } from '../internal/outdated-peer.js';

// npm refuses to upgrade one of these packages alone.
const REMEDY =
  'Upgrade all your @nestjs packages in one command, such as: npm install @nestjs/common@^11.1.4 @nestjs/core@^11.1.4 @nestjs/platform-express@^11.1.4';

export function checkNestVersion(): void {
  if (!('IntrinsicException' in common)) throw outdatedPeer('TypeMuxModule', 'NestJS 11', REMEDY);
}

/** `init$` tells of an HTTP adapter that comes later, or never. */
export function checkHasInit(host: HttpAdapterHost): void {
  if (!('init$' in Object(host)))
    throw outdatedPeer('In a testing module or without HTTP, TypeMuxModule', 'NestJS 11.1.4', REMEDY);
}
