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

/** Says why a class, or a base class, may have state that only its constructor can make. */
export function hiddenStateOf(type: { prototype: object }): string | undefined {
  const found = prototypesOf(type).find(
    (prototype) =>
      Object.hasOwn(prototype, STOPPABLE) ||
      HIDDEN_STATE.test(Function.prototype.toString.call(prototype.constructor)),
  );
  if (!found) return undefined;
  return Object.hasOwn(found, 'constructor')
    ? `${className(found.constructor)} has #private members or built-in state, which only its constructor makes`
    : 'it inherits from an object that is no class, so its state is not known';
}
