import { isOfClass, type EventClass } from '../event.js';
import { declarationState, DECORATOR_METADATA } from '../internal/process-state.js';
import type { Handler, HandlerOptions } from '../mux/index.js';

/** One use of `@On`. */
export interface Declaration {
  readonly key: string | symbol;
  readonly types: readonly EventClass[];
  readonly options: HandlerOptions | undefined;
  /** Looks the method up on the instance, so that overrides and other decorators' wrappers are called. */
  readonly methodOf: (instance: object) => Handler;
}

// Standard decorators see no prototype, only their class's metadata object. tsc makes that only if the symbol exists.
const METADATA = ((Symbol as { metadata?: symbol }).metadata ??= DECORATOR_METADATA);

/** By prototype under legacy decorators, and by metadata object under standard ones. Without that, by instance. */
const declared = declarationState<Declaration>();

export function declare(owner: object, declaration: Declaration): void {
  declared.set(owner, [...(declared.get(owner) ?? []), declaration]);
}

/**
 * Base classes first. A method is called once for each event: an override's `@On` replaces the inherited classes that
 * it narrows, widens or repeats, and of two on one method, the base class covers its subclass.
 */
export function declarationsOf(instance: object): Declaration[] {
  const owners = new Set<object>();
  for (let owner: object | null = instance; owner; owner = Object.getPrototypeOf(owner) as object | null) {
    const type: unknown = Object.getOwnPropertyDescriptor(owner, 'constructor')?.value;
    owners.add(owner);
    if (typeof type === 'function' && Object.hasOwn(type, METADATA))
      owners.add(Reflect.get(type, METADATA) as object);
  }
  const all = [...owners]
    .reverse()
    .flatMap((owner) => (declared.get(owner) ?? []).map((declaration) => ({ owner, declaration })));
  return all.flatMap(({ owner, declaration }, i) => {
    const isReplaced = (type: EventClass): boolean =>
      all.some(
        (other, j) =>
          other.declaration.key === declaration.key &&
          other.declaration.types.some((rival) => {
            if (other.owner !== owner)
              return j > i && (rival === type || extendsClass(rival, type) || extendsClass(type, rival));
            return rival === type ? j > i : extendsClass(type, rival);
          }),
      );
    const types = declaration.types.filter((type) => !isReplaced(type));
    return types.length > 0 ? { ...declaration, types } : [];
  });
}

const extendsClass = (type: EventClass, base: EventClass): boolean => isOfClass(type.prototype, base);
