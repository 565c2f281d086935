import { className } from './describe.js';
import { STOPPABLE } from './process-state.js';

/** The use of a private member, as written or as compilers lower it, and the body of a built-in class. */
const HIDDEN_STATE =
  /\.#[\p{ID_Start}_$]|__classPrivateField|__private(Get|Set|Add)|_class_?private_?field|\{\s*\[native code\]\s*\}$/iu;

/** The prototypes of a class and its bases, without Object.prototype. */
export function prototypesOf(type: { prototype: object }): object[] {
  const prototypes = [];
  for (let p = type.prototype; Object.getPrototypeOf(p) !== null; p = Object.getPrototypeOf(p) as object) {
    prototypes.push(p);
  }
  return prototypes;
}

/** The class, or the base class, whose state only its constructor can make. */
export function classWithHiddenState(type: { prototype: object }): string | undefined {
  const found = prototypesOf(type).find(
    (prototype) =>
      Object.hasOwn(prototype, STOPPABLE) ||
      HIDDEN_STATE.test(Function.prototype.toString.call(prototype.constructor)),
  );
  return found && className(found.constructor);
}
