import type { EventClass } from '../event.js';
import { declarationState } from '../internal/process-state.js';
import type { Handler, HandlerOptions } from '../mux/index.js';

/** One use of `@On`. */
export interface Declaration {
  readonly key: string | symbol;
  readonly types: readonly EventClass[];
  readonly options: HandlerOptions | undefined;
  /** Looks the method up on the instance, so that overrides and other decorators' wrappers are called. */
  readonly methodOf: (instance: object) => Handler;
}

/** By prototype under legacy decorators, and by instance under standard ones, which see no prototype. */
const declared = declarationState<Declaration>();

export function declare(owner: object, declaration: Declaration): void {
  declared.set(owner, [...(declared.get(owner) ?? []), declaration]);
}

/** Base classes first. Where an override names an event class again, only the override's declaration counts. */
export function declarationsOf(instance: object): Declaration[] {
  const all: Declaration[] = [];
  for (let owner: object | null = instance; owner; owner = Object.getPrototypeOf(owner) as object | null) {
    all.unshift(...(declared.get(owner) ?? []));
  }
  return all.flatMap((declaration, i) => {
    const overrides = all.slice(i + 1).filter(({ key }) => key === declaration.key);
    const types = declaration.types.filter((type) => !overrides.some((later) => later.types.includes(type)));
    return types.length > 0 ? { ...declaration, types } : [];
  });
}
