import type { DataSchema } from './data-schema.js';

/** How the values of one class are written and read. */
export interface ValueType {
  readonly name: string;
  /** Absent for a value that is stored by its own fields. */
  readonly encode?: ((value: never) => unknown) | undefined;
  /** A lower bound on the encoded size, so that a value over the limit is refused before it is copied. */
  readonly minSize?: (value: never) => number;
  /** For a value that is stored by its own fields: says why this one would not come back the same. */
  readonly checkFields?: (value: object, keys: readonly string[]) => string | undefined;
  /** The names that a stored field must not have. */
  readonly members?: ReadonlySet<string> | undefined;
  readonly schema?: DataSchema | undefined;
  /** Whether `decode` is the user's, and so may keep its data where it cannot be seen. */
  readonly isOpaque?: boolean;
  decode(data: unknown): unknown;
}

export function mismatch(expected: string): never {
  throw new TypeError(`expected ${expected}.`);
}
