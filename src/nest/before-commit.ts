import 'reflect-metadata';

const KEY = 'typemux:before-commit';

/**
 * Makes the `@On` handlers of a provider, or of one method, run inside the transaction. A failure rolls it back.
 *
 * @example
 * class Wallets {}
 * BeforeCommit()(Wallets); // usually written as a decorator
 */
export function BeforeCommit(
  ...args: []
): (target: object, key?: string | symbol | DecoratorContext, descriptor?: unknown) => void {
  if ((args as unknown[]).length > 0)
    throw new TypeError('@BeforeCommit() takes no argument. Write it with its parentheses.');
  return (target, key) => {
    if (typeof key !== 'object') return mark(target, key);
    if (key.kind === 'class') return mark(target, undefined);
    key.addInitializer(function (this: unknown) {
      mark(this as object, key.name);
    });
  };
}

/** The keys of the marked methods, inherited ones too. The key `undefined` stands for the whole class. */
export function beforeCommitKeys(instance: object): Set<string | symbol | undefined> {
  const type: unknown = (Object.getPrototypeOf(instance) as object | null)?.constructor;
  return new Set([...keysOf(instance), ...(typeof type === 'function' ? keysOf(type) : [])]);
}

function keysOf(target: object): (string | symbol | undefined)[] {
  return (Reflect.getMetadata(KEY, target) as (string | symbol | undefined)[] | undefined) ?? [];
}

function mark(target: object, key: string | symbol | undefined): void {
  Reflect.defineMetadata(KEY, [...keysOf(target), key], target);
}
