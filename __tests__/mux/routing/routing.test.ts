import { describe, expect, jest, test } from '@jest/globals';
import { publishLazy, TypeMux, withOrigin, withPublisher } from 'typemux';
import { OrderEvent, OrderPlaced, OrderShipped, Ping, Pong } from '../../support/events.js';
import { captureWarningCodes, noticesOf } from '../../support/observe.js';

describe('rule 1: class identity routes', () => {
  test('two classes of one name are two classes', () => {
    const [First, Second] = [class Same {}, class Same {}];
    const warnings = captureWarningCodes();
    const mux = new TypeMux();
    const handler = jest.fn();
    mux.on(First, handler);
    mux.publish(new Second());
    expect(handler).not.toHaveBeenCalled();
    mux.publish(new First());
    expect(handler).toHaveBeenCalledTimes(1);
    expect(warnings).toEqual(['TYPEMUX_DUPLICATE_CLASS']);
  });

  test.each(['Pong', null, { name: 'Pong', prototype: {} }])(
    'a constructor field of %j changes nothing',
    (data) => {
      const mux = new TypeMux();
      const got = [];
      mux.on(Ping, () => got.push('ping'));
      mux.on(Pong, () => got.push('pong'));
      mux.publish(Object.assign(new Ping(), { constructor: data }));
      mux.publish(Object.assign(new Pong(), { constructor: data }));
      expect(got).toEqual(['ping', 'pong']);
    },
  );

  test('a handler for an abstract base gets subclasses, whatever other handlers exist', () => {
    const mux = new TypeMux();
    const got = [];
    mux.on(OrderPlaced, () => {});
    mux.publish(new OrderPlaced('before'));
    mux.on(OrderEvent, (event) => got.push(event.orderId));
    mux.publish(new OrderPlaced('a'));
    mux.publish(new OrderShipped('b'));
    mux.publish(new (class extends OrderShipped {})('c'));
    mux.publish(new Ping());
    expect(got).toEqual(['a', 'b', 'c']);
  });

  test('a handler for a subclass does not get its base', () => {
    const mux = new TypeMux();
    const handler = jest.fn();
    mux.on(class extends Ping {}, handler);
    mux.publish(new Ping());
    expect(handler).not.toHaveBeenCalled();
  });

  test('one subscription gets an event once, though several of its classes match', () => {
    const mux = new TypeMux();
    const handler = jest.fn();
    mux.on([OrderEvent, OrderPlaced, OrderPlaced, Ping], handler);
    mux.publish(new OrderPlaced());
    mux.publish(new Ping());
    expect(handler.mock.calls).toEqual([[new OrderPlaced()], [new Ping()]]);
  });

  test('private constructors, frozen events and Errors work', () => {
    class Sealed {
      private constructor() {}
      static create = () => Object.freeze(new Sealed());
    }
    const mux = new TypeMux();
    const got = [];
    mux.on([Object.freeze(Sealed), Error], (event) => got.push(event));
    const events = [Sealed.create(), new RangeError('x')];
    events.forEach((event) => mux.publish(event));
    expect(got).toEqual(events);
  });

  test('an event with no handler raises the unhandled notice', async () => {
    const mux = new TypeMux();
    const unhandled = noticesOf(mux, 'unhandled');
    mux.on(Pong, () => {});
    mux.publish(new Ping(1));
    mux.publish(new Pong());
    await mux.publishAsync(new Ping(2));
    expect(unhandled).toEqual([{ event: new Ping(1) }, { event: new Ping(2) }]);
  });

  test('wants follows the handlers of the class, its bases and onAny', () => {
    const mux = new TypeMux();
    expect(mux.wants(OrderPlaced)).toBe(false);
    const base = mux.on(OrderEvent, () => {});
    expect({ orderPlaced: mux.wants(OrderPlaced), ping: mux.wants(Ping) }).toEqual({
      orderPlaced: true,
      ping: false,
    });
    base.unsubscribe();
    expect(mux.wants(OrderPlaced)).toBe(false);
    mux.onAny(() => {});
    expect(mux.wants(Ping)).toBe(true);
  });
});

// What publishers refuse is in the Publisher contract.
describe('rule 2: on refuses what is no class or no handler', () => {
  test.each([
    [undefined, /got undefined.*circular import/],
    [[Ping, undefined], /circular import/],
    ['Ping', /needs an event class, but got the string "Ping"/],
    [new Ping(), /got an instance of Ping/],
    [() => {}, /got a function/],
    [Object, /needs an event class/],
    [Promise, /needs an event class/],
    [[], /empty list/],
  ])('the class %p', (type, message) => {
    const mux = new TypeMux();
    expect(() => mux.on(type, () => {})).toThrow(message);
    expect(mux.wants(Ping)).toBe(false);
  });

  test.each([
    [undefined, undefined, /a function as the handler, but got undefined/],
    [() => {}, { priority: NaN }, /a number as priority/],
    [() => {}, { name: '' }, /non-empty string as name/],
    [() => {}, { once: 'yes' }, /true or false as once/],
    [() => {}, { signal: {} }, /an AbortSignal/],
    [() => {}, { prio: 1 }, /no option "prio". It takes: once, signal, name, priority/],
    [() => {}, null, /an options object/],
  ])('the handler %p with %p', (handler, options, message) => {
    const mux = new TypeMux();
    expect(() => mux.on(Ping, handler, options)).toThrow(message);
    expect(() => mux.once(Ping, handler, options)).toThrow(message);
    expect(() => mux.onAny(handler, options)).toThrow(message);
    expect(mux.wants(Ping)).toBe(false);
  });

  test('a refused call does not replace the handler of its name', () => {
    const mux = new TypeMux();
    mux.on(Ping, () => {}, { name: 'kept' });
    expect(() => mux.on([Ping, undefined], () => {}, { name: 'kept' })).toThrow(TypeError);
    expect(mux.handlerNames(Ping)).toEqual(['kept']);
  });

  test('the other methods check their arguments too', () => {
    const mux = new TypeMux();
    expect(() => mux.off(Ping, undefined)).toThrow(/a handler or a handler's name/);
    expect(() => mux.wants('Ping')).toThrow(/wants\(\) needs an event class/);
    expect(() => mux.handlerNames(undefined)).toThrow(/circular import/);
    expect(() => mux.use({})).toThrow(/a function as the interceptor/);
    expect(() => new TypeMux({ parent: {} })).toThrow(/needs a TypeMux/);
  });
});

describe('rule 3: order', () => {
  test('priority first, then registration, across base, exact and onAny handlers', () => {
    const mux = new TypeMux();
    const ran = [];
    const add = (type, name, priority?) => {
      const args = [() => ran.push(name), { name, priority }];
      return type ? mux.on(type, ...args) : mux.onAny(...args);
    };
    add(OrderPlaced, 'last', -1);
    add(OrderPlaced, 'exact');
    add(null, 'any');
    add(OrderEvent, 'base');
    add(OrderPlaced, 'exact again');
    add(null, 'first', Infinity);
    add(OrderEvent, 'second', Infinity);
    mux.publish(new OrderPlaced());
    expect(ran).toEqual(['first', 'second', 'exact', 'any', 'base', 'exact again', 'last']);
    expect(mux.handlerNames(OrderPlaced)).toEqual(ran);
  });

  test('a publish inside a handler is delivered at once, depth first', () => {
    const mux = new TypeMux();
    const ran = [];
    mux.on(Ping, () => {
      mux.publish(new Pong());
      ran.push('ping 1');
    });
    mux.on(Ping, () => ran.push('ping 2'));
    mux.on(Pong, () => ran.push('pong'));
    mux.publish(new Ping());
    expect(ran).toEqual(['pong', 'ping 1', 'ping 2']);
  });

  test("a handler with no name option goes by its function's name", () => {
    const mux = new TypeMux();
    mux.on(Ping, function reply() {});
    mux.on(Ping, () => {});
    expect(mux.handlerNames(Ping)).toEqual(['reply', 'anonymous']);
  });
});

test.each([
  ['a root', (mux) => mux],
  ['a child', (mux) => mux.child('a')],
])("on %s, publishLazy of a base class reaches a subclass's handlers, while there are any", (_, targetOf) => {
  const [mux, handler, build] = [new TypeMux(), jest.fn(), jest.fn(() => new OrderPlaced())];
  const subscription = mux.on(OrderPlaced, handler);
  withPublisher(targetOf(mux), () => {
    publishLazy(OrderEvent, build);
    subscription.unsubscribe();
    publishLazy(OrderEvent, build);
  });
  expect({ handled: handler.mock.calls.length, built: build.mock.calls.length }).toEqual({
    handled: 1,
    built: 1,
  });
});

test('withOrigin gives the path of the publish, also on a hot route and through an interceptor', async () => {
  const [mux, seen] = [new TypeMux(), new Set()];
  const handler = withOrigin((_, origin) => void seen.add(origin));
  mux.on(Ping, handler);
  for (let i = 0; i < 20_000; i++) [mux, mux.child('a.b')].forEach((at) => at.publish(new Ping()));
  mux.use((_, next) => next());
  await new TypeMux({ parent: mux.child('c') }).publishAsync(new Ping());
  mux.off(Ping, handler);
  mux.child('d').publish(new Ping());
  expect([...seen]).toEqual(['', 'a.b', 'c']);
});

test('an unhandled class with the name of a subscribed one warns once', () => {
  const [mux, codes, load] = [new TypeMux(), captureWarningCodes(), () => class Bundled {}];
  const [first, second] = [load(), load()];
  mux.on(first, () => {});
  mux.publish(new Ping());
  expect(codes).toEqual([]);
  for (const at of [mux.child('a'), mux, mux]) at.publish(new second());
  expect(codes).toEqual(['TYPEMUX_DUPLICATE_CLASS']);
});
