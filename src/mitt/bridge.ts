import type { Emitter } from 'mitt';
import { checkEvent, checkEventClass, type EventClass } from '../event.js';
import { checkFunction, invalidArgument } from '../internal/arguments.js';
import { bridgeState } from '../internal/process-state.js';
import { withName } from '../internal/with-name.js';
import { findInternals, internalsOf, rootOf, type MuxInternals, type TypeMux } from '../mux/index.js';
import { checkPublisher, type Publisher } from '../publisher.js';
import { publish, runInScope } from '../scope.js';
import { joinSubscriptions, SubscriptionHandle, type Subscription } from '../subscription.js';

type Name = string | symbol;
type Listener = (...args: unknown[]) => void;

// `all?: never` excludes mitt emitters, so that a wrong map for a typed emitter cannot match these overloads.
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

interface Channel {
  emitter: object;
  name: Name;
}

const { inbound, outbound } = bridgeState<Channel, Channel & { event: object; root: MuxInternals }>();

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
        inbound.set(event, { emitter, name });
        // A listener runs in the scope of whoever emits, which may be another request's.
        runInScope(publisher, () => publish(event));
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
  const root = rootOf(internalsOf(mux, 'toMitt'));
  checkMethods(emitter, ['emit'], 'toMitt');
  const types = entriesOf<EventClass>(map, 'toMitt');
  for (const [, type] of types) checkEventClass(type, 'toMitt');

  return joinSubscriptions(
    types.map(([name, type]) => {
      const emit = (event: object): void => {
        const origin = inbound.get(event);
        if (origin?.emitter === emitter && origin.name === name) return;
        outbound.push({ emitter, name, event, root });
        try {
          (emitter as { emit(name: Name, event: object): void }).emit(name, event);
        } finally {
          outbound.pop();
        }
      };
      return mux.on(type, withName(`toMitt ${String(name)}`, emit));
    }),
  );
}

/** Forwarding to an unrelated mux is not an echo. Any other publisher may lead back to the emitting mux. */
function isEcho(emitter: object, name: Name, payload: unknown, publisher: Publisher): boolean {
  const emitting = outbound.at(-1);
  if (emitting?.emitter !== emitter || emitting.name !== name || emitting.event !== payload) return false;
  const target = findInternals(publisher);
  return !target || rootOf(target) === emitting.root;
}

function checkMethods(emitter: unknown, methods: string[], caller: string): void {
  if (methods.every((method) => typeof Reflect.get(Object(emitter) as object, method) === 'function')) return;
  throw invalidArgument(caller, `an emitter with ${methods.join(' and ')}`, emitter);
}

function entriesOf<T>(map: unknown, caller: string): [Name, T][] {
  if (typeof map !== 'object' || map === null || Array.isArray(map))
    throw invalidArgument(caller, 'an object with a key for each name', map);
  return Reflect.ownKeys(map).map((name) => [name, Reflect.get(map, name) as T]);
}
