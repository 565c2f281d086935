type Hook = 'onModuleDestroy' | 'onApplicationShutdown';

/**
 * Puts `around` around this hook of each instance. Nest offers no way to order hooks: by the turn of ours, the other
 * providers may have closed the connections that handlers need, or may have yet to publish. So their methods are replaced.
 */
export function wrapHooks(
  name: Hook,
  instances: Iterable<object>,
  around: (hook: () => unknown, instance: object) => Promise<unknown>,
): object[] {
  return [...(instances as Iterable<Partial<Record<Hook, unknown>>>)].filter((instance) => {
    const hook = instance[name];
    if (typeof hook !== 'function') return false;
    const value = (...args: unknown[]): Promise<unknown> =>
      around((): unknown => hook.apply(instance, args), instance);
    return Reflect.defineProperty(instance, name, { value, configurable: true, writable: true });
  });
}
