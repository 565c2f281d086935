import type { EventClass } from '../../event.js';
import { invalidArgument } from '../../internal/arguments.js';
import { className, classNameOf } from '../../internal/describe.js';
import { warn } from '../../internal/warn.js';
import { invalid, messageOf } from '../cloud-event-error.js';
import { contentsOf, isReadable, isPlainObject, type Container } from './contents.js';
import { fieldNames } from './instances.js';
import { validateExactly } from './large-integers.js';
import { pathOf, type Schema, type Validation } from './standard-schema.js';

const MAX_KNOWN_FIELDS = 1000;

interface Owner {
  readonly type: EventClass;
  /** The stored name of the event or the value. */
  readonly name: string;
  /** Without `decode`, the schema's output becomes the instance. */
  readonly hasDecode: boolean;
}

/** The schema of an event or a value. It warns once if the schema loses part of the instance. */
export class DataSchema {
  readonly #schema: Schema;
  readonly #owner: Owner;
  /** The fields that the class is known to have. It is set while a schema could strip one unnoticed. */
  #fields: Set<string> | undefined;
  #mayUnwrap: boolean;

  constructor(schema: Schema, owner: Owner, caller: string) {
    if (!('~standard' in Object(schema)))
      throw invalidArgument(caller, "a Standard Schema, such as zod's or valibot's, as schema", schema);
    this.#schema = schema;
    this.#owner = owner;
    this.#fields = owner.hasDecode ? undefined : fieldNames(owner.type);
    this.#mayUnwrap = !owner.hasDecode;
  }

  /** The source of a class does not show all of its fields. An instance does. */
  noteFields(keys: readonly string[]): void {
    if (!this.#fields) return;
    for (const key of keys) if (this.#fields.size < MAX_KNOWN_FIELDS) this.#fields.add(key);
  }

  /** Gives the schema's output. */
  async validate(data: unknown, hasLargeIntegers: boolean): Promise<unknown> {
    const { name } = this.#owner;
    const validate = (input: unknown): Validation | Promise<Validation> =>
      this.#schema['~standard'].validate(input);
    let result: Validation;
    try {
      result = await (hasLargeIntegers ? validateExactly(data, validate) : validate(data));
    } catch (error) {
      throw invalid('data', `was refused by the schema of ${name}: ${messageOf(error)}`, error);
    }
    if (result.issues) {
      const issues = result.issues
        .slice(0, 5)
        .map((issue) => `${['data', ...pathOf(issue).map(String)].join('.')}: ${issue.message}`);
      throw invalid('data', `does not fit the schema of ${name}. ${issues.join('; ')}`, result.issues);
    }
    this.#warnOfStrippedFields(data, result.value);
    this.#warnOfUnwrappedValue(data, result.value);
    return result.value;
  }

  // The compiler cannot check this: to it, a getter looks like a field that the schema lacks.
  #warnOfStrippedFields(input: unknown, output: unknown): void {
    const fields = this.#fields;
    if (!fields || !isReadable(input)) return;
    const stripped = Object.keys(input).filter((key) => fields.has(key) && !(key in Object(output)));
    if (stripped.length === 0) return;
    this.#fields = undefined;
    const { name, type } = this.#owner;
    warn(
      'TYPEMUX_SCHEMA_STRIPS',
      `The schema of ${name} drops ${stripped.join(', ')}, so a decoded ${className(type)} lacks those fields. ` +
        'Add them to the schema, also those of base classes, or register the class with decode.',
    );
  }

  #warnOfUnwrappedValue(input: unknown, output: unknown): void {
    const found = this.#mayUnwrap ? findUnwrapped(input, output) : undefined;
    if (!found) return;
    this.#mayUnwrap = false;
    const { name, type } = this.#owner;
    const valueClass = classNameOf(found.value);
    warn(
      'TYPEMUX_SCHEMA_UNWRAPS',
      `The schema of ${name} turns the ${valueClass} at ${className(type)}${found.path} into a plain object. ` +
        `Check only its class there, as z.instanceof(${valueClass}) does, and pass the schema of its fields to addValue().`,
    );
  }
}

/** The first instance in the input that is a plain object at the same place in the output. */
function findUnwrapped(input: unknown, output: unknown): { value: object; path: string } | undefined {
  if (input === output || !isReadable(input) || !isReadable(output)) return undefined;
  const [before, after] = [contentsOf(input), contentsOf(output)] as [Container, Container];
  if (isPlainObject(output) && !isPlainObject(before) && !Array.isArray(before))
    return { value: input, path: '' };
  for (const key of Object.keys(after)) {
    const found = Object.hasOwn(before, key) && findUnwrapped(before[key], after[key]);
    if (found) return { ...found, path: `${Array.isArray(after) ? `[${key}]` : `.${key}`}${found.path}` };
  }
  return undefined;
}
