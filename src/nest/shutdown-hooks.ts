type Hook = 'onModuleDestroy' | 'onApplicationShutdown';

/**
 * Makes this hook of every instance wait for `first`. Nest offers no way to order hooks, and by the turn of ours the
 * other providers have closed the connections that handlers need. So their methods have to be replaced.
 */
export function runBeforeHooks(name: Hook, instances: Iterable<object>, first: () => Promise<void>): void {
  for (const instance of instances as Iterable<Partial<Record<Hook, unknown>>>) {
    const hook = instance[name];
    if (typeof hook !== 'function') continue;
    const value = (...args: unknown[]): Promise<unknown> =>
      first().then((): unknown => hook.apply(instance, args));
    Reflect.defineProperty(instance, name, { value, configurable: true, writable: true });
  }
}
