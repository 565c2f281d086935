import type { LazyModuleLoader, ModulesContainer } from '@nestjs/core';
import { classNameOf } from '../../internal/describe.js';
import { groupOf } from '../consumer-group.js';
import { onLazyLoad } from './lazy-modules.js';
import { refuseHandlers } from './non-singletons.js';
import { kindOf, wrappersOf, type Wrapper } from './wrappers.js';

/** Finds each singleton provider, controller and module once. Throws for handlers that could never run. */
export class InstanceFinder {
  readonly #container: ModulesContainer;
  readonly #loader: LazyModuleLoader;
  readonly #singletons = new Set<object>();
  /** Those of the singletons that have been given out. */
  readonly #found = new Set<object>();
  /** NestJS 10 builds a module's providers again for each lazy load that includes it. The first instance stays. */
  readonly #tokens = new Map<Wrapper['host'], Set<unknown>>();

  constructor(container: ModulesContainer, loader: LazyModuleLoader) {
    this.#container = container;
    this.#loader = loader;
  }

  /** Gives what has been built so far. */
  findAtStartUp(): Set<object> {
    return this.#findNew(wrappersOf([...this.#container.values()]));
  }

  /** From now on, calls `listener` with what each lazy load has added. */
  onLazyLoad(listener: (instances: Set<object>) => void): void {
    onLazyLoad(this.#loader, this.#container, (modules) => {
      // An alias may point at an instance that NestJS 10 has built again. Its target is found in any case.
      const wrappers = wrappersOf(modules).filter(({ isAlias }) => !isAlias);
      listener(this.#findNew(wrappers, refuseGroup));
    });
  }

  #findNew(wrappers: Wrapper[], check?: (instance: object) => void): Set<object> {
    const singletons = wrappers.filter((wrapper) => kindOf(wrapper) === 'singleton');
    const added = singletons.filter(({ host, token }) => !this.#tokens.get(host)?.has(token));
    const found = new Set(instancesOf(added).filter((instance) => !this.#found.has(instance)));
    for (const instance of instancesOf(singletons)) this.#singletons.add(instance);
    for (const instance of found) check?.(instance);
    for (const wrapper of wrappers)
      if (kindOf(wrapper) === 'non-singleton') refuseHandlers(wrapper, this.#singletons);

    // Nothing counts as found before the checks have passed, so that a refused module is refused again.
    for (const { host, token } of added)
      this.#tokens.set(host, (this.#tokens.get(host) ?? new Set()).add(token));
    for (const instance of found) this.#found.add(instance);
    return found;
  }
}

function instancesOf(wrappers: Wrapper[]): object[] {
  return wrappers
    .map(({ instance }): unknown => instance)
    .filter((instance) => typeof instance === 'object' && instance !== null);
}

function refuseGroup(instance: object): void {
  if (!groupOf(instance)) return;
  throw new Error(
    `${classNameOf(instance)} has @ConsumerGroup, but is in a lazy module. Consumer groups start with the ` +
      'application, so it would get no events. Move it to a module that is imported at start-up.',
  );
}
