import * as common from '@nestjs/common';
import type { HttpAdapterHost } from '@nestjs/core';
import { outdatedPeer } from '../internal/outdated-peer.js';

const PACKAGES = '@nestjs/common@11 @nestjs/core@11';

export function checkNestVersion(): void {
  if (!('IntrinsicException' in common)) throw outdatedPeer('TypeMuxModule', 'NestJS 11', PACKAGES);
}

/** `init$` tells of an HTTP adapter that comes later, or never. */
export function checkHasInit(host: HttpAdapterHost): void {
  if (!('init$' in Object(host)))
    throw outdatedPeer('In a testing module or without HTTP, TypeMuxModule', 'NestJS 11.1.4', PACKAGES);
}
