import type { Emitter } from 'mitt';
import { checkFunction, refusal } from '../internal/arguments.js';
import { checkEvent, checkEventClass, type EventClass } from '../event.js';
import { coreOf, findCore, type Core } from '../mux/core/core.js';
import { named } from '../mux/routing/handler.js';
import type { TypeMux } from '../mux/type-mux.js';
import { processWide } from '../internal/process-state.js';
import { checkPublisher, type Publisher } from '../publisher.js';
import { publish, withPublisher } from '../scope.js';
import { joinSubscriptions, SubscriptionHandle, type Subscription } from '../subscription.js';

type Name = string | symbol;
type Listener = (...args: unknown[]) => void;

// `all` keeps a mitt emitter out of these, so that a wrong map for one is a type error and no looser match.
interface Listenable {
  on(name: never, listener: never): unknown;
  off(name: never, listener: never): unknown;
  all?: never;
}
interface Emitting {
  emit(name: never, ...payload: never): unknown;
  all?: never;
}
/** Written as a method, so that its parameters may be annotated with whatever the emitter really sends. */
type Converter = { convert(...args: unknown[]): object }['convert'];

const crossings = processWide('mitt', () => ({
  /** Where `fromMitt` got an event. It may reach the mux much later, through a queue. */
  arrived: new WeakMap<object, { emitter: object; name: Name }>(),
  /** What `toMitt` is emitting right now. */
  leaving: [] as { emitter: object; name: Name; event: object; root: Core }[],
}));

/**
 * Turns what a string-keyed emitter emits into events. It takes anything with `on` and `off`.
 *
 * @example
 * fromMitt(socket, mux, { close: () => new OrderShipped('42') });
 */
export function fromMitt<Events extends Record<Name, unknown>>(
  emitter: Emitter<Events>,
  publisher: Publisher,
  map: { [Key in keyof NoInfer<Events>]?: (payload: Events[Key]) => object },
): Subscription;
export function fromMitt(
  emitter: Listenable,
  publisher: Publisher,
  map: Record<Name, Converter>,
): Subscription;
export function fromMitt(emitter: object, publisher: Publisher, map: object): Subscription {
  checkMethods(emitter, ['on', 'off'], 'fromMitt');
  checkPublisher(publisher, 'fromMitt');
  const converters = entriesOf<Converter>(map, 'fromMitt');
  for (const [name, convert] of converters) checkFunction(convert, 'fromMitt', String(name));
  const source = emitter as Record<'on' | 'off', (name: Name, listener: Listener) => void>;

  return joinSubscriptions(
    converters.map(([name, convert]) => {
      const listener: Listener = (...args) => {
        if (isEcho(emitter, name, args[0], publisher)) return;
        const event = convert(...args);
        checkEvent(event, 'fromMitt');
        crossings.arrived.set(event, { emitter, name });
        // A listener runs in the scope of whoever emits, which may be another request's.
        withPublisher(publisher, publish, event);
      };
      source.on(name, listener);
      return new SubscriptionHandle(() => source.off(name, listener));
    }),
  );
}

/**
 * Emits events under names, each with the event as its payload. Beside `fromMitt`, nothing echoes.
 *
 * @example
 * toMitt(mux, socket, { 'order:placed': OrderPlaced });
 */
export function toMitt<Events extends Record<Name, unknown>>(
  mux: TypeMux,
  emitter: Emitter<Events>,
  map: { [Key in keyof NoInfer<Events>]?: EventClass<Events[Key] & object> },
): Subscription;
export function toMitt(mux: TypeMux, emitter: Emitting, map: Record<Name, EventClass>): Subscription;
export function toMitt(mux: TypeMux, emitter: object, map: object): Subscription {
  const root = rootOf(coreOf(mux, 'toMitt'));
  checkMethods(emitter, ['emit'], 'toMitt');
  const types = entriesOf<EventClass>(map, 'toMitt');
  for (const [, type] of types) checkEventClass(type, 'toMitt');

  return joinSubscriptions(
    types.map(([name, type]) => {
      const emit = (event: object): void => {
        const arrival = crossings.arrived.get(event);
        if (arrival?.emitter === emitter && arrival.name === name) return;
        crossings.leaving.push({ emitter, name, event, root });
        try {
          (emitter as { emit(name: Name, event: object): void }).emit(name, event);
        } finally {
          crossings.leaving.pop();
        }
      };
      return mux.on(type, named(`toMitt ${String(name)}`, emit));
    }),
  );
}

/** Passing an event on to an unrelated mux is no echo. Any other publisher may lead back to where it came from. */
function isEcho(emitter: object, name: Name, payload: unknown, publisher: Publisher): boolean {
  const leaving = crossings.leaving.at(-1);
  if (leaving?.emitter !== emitter || leaving.name !== name || leaving.event !== payload) return false;
  const target = findCore(publisher);
  return !target || rootOf(target) === leaving.root;
}

function rootOf(core: Core): Core {
  return core.parent ? rootOf(core.parent) : core;
}

function checkMethods(emitter: unknown, methods: string[], caller: string): void {
  if (methods.every((method) => typeof Reflect.get(Object(emitter) as object, method) === 'function')) return;
  throw refusal(caller, `an emitter with ${methods.join(' and ')}`, emitter);
}

function entriesOf<T>(map: unknown, caller: string): [Name, T][] {
  if (typeof map !== 'object' || map === null || Array.isArray(map))
    throw refusal(caller, 'an object with a key for each name', map);
  return Reflect.ownKeys(map).map((name) => [name, Reflect.get(map, name) as T]);
}
