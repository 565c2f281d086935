import { LazyModuleLoader, ModuleRef, type ModulesContainer } from '@nestjs/core';
import type { Module } from './wrappers.js';

const listeners = new WeakMap<LazyModuleLoader, (loaded: ModuleRef) => void>();
let isWatching = false;

/**
 * Nest runs no hook for a lazy module and announces no load, so `load` has to be replaced. That is done on the
 * prototype, because a constructor may start a load before any provider of ours has been given the loader.
 */
export function watchLazyLoads(): void {
  if (isWatching) return;
  isWatching = true;
  const load = Reflect.get(LazyModuleLoader.prototype, 'load');
  LazyModuleLoader.prototype.load = async function (...args) {
    const loaded = await load.apply(this, args);
    listeners.get(this)?.(loaded);
    return loaded;
  };
}

/** Calls `listener` at the end of each load, with the module and all that it imports. If it throws, the load fails. */
export function onLazyLoad(
  loader: LazyModuleLoader,
  container: ModulesContainer,
  listener: (modules: Module[]) => void,
): void {
  listeners.set(loader, (loaded) => {
    const modules = new Set(
      [...container.values()].filter((module) => module.providers.get(ModuleRef)?.instance === loaded),
    );
    for (const module of modules) for (const imported of module.imports) modules.add(imported);
    listener([...modules]);
  });
}
