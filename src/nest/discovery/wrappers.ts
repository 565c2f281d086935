import { Scope } from '@nestjs/common';
import type { DiscoveryService, ModulesContainer } from '@nestjs/core';
import { STATIC_CONTEXT } from '@nestjs/core/injector/constants.js';

export type Module = NonNullable<ReturnType<ModulesContainer['get']>>;

/** Nest's record of one provider or controller. */
export type Wrapper = ReturnType<DiscoveryService['getProviders']>[number];

export function wrappersOf(modules: Module[]): Wrapper[] {
  return [
    ...modules.flatMap(({ providers }) => [...providers.values()]),
    ...modules.flatMap(({ controllers }) => [...controllers.values()]),
  ];
}

/** `unbuilt` is a provider of a lazy load that is under way. Its instance is only a placeholder. */
export function kindOf(wrapper: Wrapper): 'singleton' | 'non-singleton' | 'unbuilt' {
  if (wrapper.isTransient) return 'non-singleton';
  if (wrapper.getInstanceByContextId(STATIC_CONTEXT).isResolved)
    return wrapper.isDependencyTreeStatic() ? 'singleton' : 'non-singleton';
  return needsRequest(wrapper) ? 'non-singleton' : 'unbuilt';
}

/** NestJS 10 keeps the first answer of `isDependencyTreeStatic()`, so asking too early would change a provider's scope. */
function needsRequest(wrapper: Wrapper): boolean {
  const tree = new Set<Wrapper | undefined>([wrapper]);
  for (const each of tree) {
    if (each?.scope === Scope.REQUEST) return true;
    for (const dependency of each?.getCtorMetadata() ?? []) tree.add(dependency);
    for (const property of each?.getPropertiesMetadata() ?? []) tree.add(property.wrapper);
    for (const enhancer of each?.getEnhancersMetadata() ?? []) tree.add(enhancer);
  }
  return false;
}
