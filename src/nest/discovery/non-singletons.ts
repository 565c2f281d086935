import { declarationsOf } from '../../decorators/declarations.js';
import { subscribedTo } from '../../decorators/subscribe.js';
import { classNameOf } from '../../internal/describe.js';
import { groupOf } from '../consumer-group.js';
import type { Wrapper } from './wrappers.js';

const checked = new WeakSet<Wrapper>();

/**
 * Throws if a request-scoped or transient provider has handlers. A factory that does not show them now throws when it
 * returns them. It may return one of the `singletons`, or an instance that it has subscribed itself.
 */
export function refuseHandlers(wrapper: Wrapper, singletons: ReadonlySet<object>): void {
  if (checked.has(wrapper)) return;
  const check = (instance: unknown): void => {
    if (typeof instance !== 'object' || instance === null) return;
    if (singletons.has(instance) || subscribedTo.has(instance)) return;
    if (declarationsOf(instance).length > 0) throw notSingleton(wrapper, instance, '@On methods');
    if (groupOf(instance)) throw notSingleton(wrapper, instance, '@ConsumerGroup');
  };

  if (!wrapper.inject) check(blankInstanceOf(wrapper.metatype));
  else {
    const shown = blankInstanceOf(wrapper.token);
    const mayReturnSingleton = shown && [...singletons].some((each) => each instanceof shown.constructor);
    if (!mayReturnSingleton) check(shown);
    for (const { instance } of wrapper.getStaticTransientInstances() as { instance: unknown }[])
      check(instance);
    // Nest has no hook for the instances that it makes later, so the factory has to be replaced.
    const factory = wrapper.metatype as (...injected: unknown[]) => unknown;
    wrapper.metatype = async (...injected: unknown[]) => {
      const instance = await factory(...injected);
      check(instance);
      return instance;
    };
  }
  checked.add(wrapper);
}

function blankInstanceOf(type: unknown): object | undefined {
  return typeof type === 'function' && type.prototype
    ? (Object.create(type.prototype as object) as object)
    : undefined;
}

function notSingleton(wrapper: Wrapper, instance: object, decorator: string): Error {
  const subject = wrapper.inject ? `its factory for ${String(wrapper.name)} is` : 'is';
  const scope = wrapper.isTransient ? 'transient' : 'request-scoped, or depends on a request-scoped provider';
  return new Error(
    `${classNameOf(instance)} has ${decorator}, but ${subject} ${scope}. Events also come outside requests, ` +
      'so its handlers would have no instance. Move them to a provider with the default scope.',
  );
}
