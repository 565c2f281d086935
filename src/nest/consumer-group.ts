import 'reflect-metadata';
import { checkOptions } from '../internal/arguments.js';
import type { ConsumeOptions } from '../outbox/index.js';
import { CONSUME_OPTIONS, queueOf } from '../outbox/internals.js';

/**
 * The options of `outbox.consume`, for `@ConsumerGroup`.
 *
 * @example
 * const options: ConsumerGroupOptions = { ordered: true, inbox: true };
 */
export interface ConsumerGroupOptions extends Omit<ConsumeOptions, 'inbox'> {
  /** With `true`, the inbox uses the adapter that `withEvents` wraps, and `@Transactional()` joins its transaction. */
  inbox?: boolean | ConsumeOptions['inbox'];
}

export interface GroupDeclaration {
  readonly name: string;
  readonly options: ConsumerGroupOptions | undefined;
}

const KEY = 'typemux:consumer-group';

/**
 * Feeds a provider's `@On` methods from the outbox, instead of from memory. Several providers may share a group, and
 * one of them gives the options.
 *
 * @example
 * class Shipping {}
 * ConsumerGroup('shipping', { ordered: true })(Shipping); // usually written as a decorator
 */
export function ConsumerGroup(name: string, options?: ConsumerGroupOptions): (target: object) => void {
  queueOf(name, '@ConsumerGroup');
  if (options !== undefined) checkOptions(options, CONSUME_OPTIONS, '@ConsumerGroup');
  return (target) => Reflect.defineMetadata(KEY, { name, options }, target);
}

export function groupOf(instance: object): GroupDeclaration | undefined {
  const type: unknown = (Object.getPrototypeOf(instance) as object | null)?.constructor;
  return typeof type === 'function'
    ? (Reflect.getMetadata(KEY, type) as GroupDeclaration | undefined)
    : undefined;
}
