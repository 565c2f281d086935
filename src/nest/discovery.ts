import { isDeepStrictEqual } from 'node:util';
import { declarationsOf } from '../decorators/declarations.js';
import { classNameOf } from '../internal/describe.js';
import { groupOf, type ConsumerGroupOptions } from './consumer-group.js';

export interface GroupMembers {
  readonly instances: object[];
  options?: ConsumerGroupOptions | undefined;
}

/** Sorts the instances that have `@On` methods into those of the application's mux, and those of each group. */
export function findHandlers(instances: Iterable<object>): {
  local: object[];
  groups: Map<string, GroupMembers>;
} {
  const local: object[] = [];
  const groups = new Map<string, GroupMembers>();
  for (const instance of instances) {
    const declared = groupOf(instance);
    const hasHandlers = declarationsOf(instance).length > 0;
    if (!declared) {
      if (hasHandlers) local.push(instance);
      continue;
    }
    if (!hasHandlers)
      throw new Error(`${classNameOf(instance)} has @ConsumerGroup, but no @On method. Add one.`);
    const group = groups.get(declared.name) ?? { instances: [] };
    if (group.options && declared.options && !isDeepStrictEqual(group.options, declared.options)) {
      throw new Error(
        `The providers of the group ${declared.name} give it different options. Give them on one provider only.`,
      );
    }
    group.options ??= declared.options;
    group.instances.push(instance);
    groups.set(declared.name, group);
  }
  return { local, groups };
}

/**
 * Makes every `onModuleDestroy` wait for `first`. Nest calls the hooks of a global module last, and by then the other
 * providers have closed the connections that handlers need.
 */
export function runBeforeDestroyHooks(instances: Iterable<object>, first: () => Promise<void>): void {
  for (const instance of instances as Iterable<{ onModuleDestroy?: unknown }>) {
    const hook = instance.onModuleDestroy;
    if (typeof hook !== 'function') continue;
    const value = (...args: unknown[]): Promise<unknown> =>
      first().then((): unknown => hook.apply(instance, args));
    Reflect.defineProperty(instance, 'onModuleDestroy', { value, configurable: true, writable: true });
  }
}
