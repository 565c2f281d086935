import { LazyModuleLoader, ModuleRef, type ModulesContainer } from '@nestjs/core';
import type { Module } from './wrappers.js';

const listeners = new WeakMap<LazyModuleLoader, (loaded: ModuleRef) => void>();
const latestLoads = new WeakMap<LazyModuleLoader, WeakMap<object, Promise<unknown>>>();
let isWatching = false;

/**
 * Nest runs no hook for a lazy module and announces no load, so `load` has to be replaced. That is done on the
 * prototype, because a constructor may start a load before any provider of ours has been given the loader.
 */
export function watchLazyLoads(): void {
  if (isWatching) return;
  isWatching = true;
  const load = Reflect.get(LazyModuleLoader.prototype, 'load');
  LazyModuleLoader.prototype.load = async function (find, ...others) {
    const module = await find();
    const run = async (): Promise<ModuleRef> => {
      const loaded = await load.call(this, () => module, ...others);
      listeners.get(this)?.(loaded);
      return loaded;
    };
    if (Object(module) !== module) return run();
    // Nest would answer a second load at once, while the first is still building the providers.
    const loads = latestLoads.get(this) ?? new WeakMap<object, Promise<unknown>>();
    const loading = Promise.resolve(loads.get(module)).then(run, run);
    latestLoads.set(this, loads.set(module, loading));
    return loading;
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
