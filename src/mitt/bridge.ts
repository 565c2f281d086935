import type { Emitter } from 'mitt';
import { checkEvent, checkEventClass, type EventClass } from '../event.js';
import { checkFunction, invalidArgument } from '../internal/arguments.js';
import { bridgeState } from '../internal/process-state.js';
import { isThenable } from '../internal/thenable.js';
import { createWarnOnce } from '../internal/warn.js';
import { withName } from '../internal/with-name.js';
import {
  findFinalMux,
  findInternals,
  findTargetMux,
  internalsOf,
  rootOf,
  type MuxInternals,
  type TypeMux,
} from '../mux/index.js';
import { checkPublisher, publishTo, type Publisher } from '../publisher.js';
import { announceScope, currentPublisher, publish, runInScope } from '../scope.js';
import { joinSubscriptions, SubscriptionHandle, type Subscription } from '../subscription.js';

type Name = string | symbol;
type Send = (target: Publisher | undefined, event: object) => void;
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

const bridges = bridgeState<Channel, Channel & { root: MuxInternals }>();

const DROPPED_AFTER_CLOSE =
  "fromMitt() dropped an event because its mux is closed. Unsubscribe before closing, or listen to the mux's 'dropped' notice.";

/**
 * Turns what a string-keyed emitter emits into events. It takes anything with `on` and `off`. With `{ publish }` as the
 * publisher, each event goes to the scope of the code that emits, where a unit of work can hold it.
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

  const warnOnce = createWarnOnce();
  const send: Send = (target, event) => {
    const mux = findTargetMux(target);
    if (!mux?.closed) runInScope(target, () => publish(event));
    // The emitter is often a socket, where a throw would end the process.
    else if (!mux.reportDropped(event, 'closed'))
      warnOnce('TYPEMUX_DROPPED_AFTER_CLOSE', DROPPED_AFTER_CLOSE);
  };

  return joinSubscriptions(
    converters.map(([name, convert]) => {
      const listener: Listener = (...args) => {
        // mitt calls a '*' listener with the name, then the payload.
        const isWildcard = name === '*' && 'all' in emitter && args.length === 2;
        const channel = { emitter, name: isWildcard ? (args[0] as Name) : name };
        if (isEcho(channel, args[isWildcard ? 1 : 0], publisher)) return;
        const event = convert(...args);
        checkEvent(event, 'fromMitt');
        bridges.inbound.set(event, channel);
        announceScope(publisher, 'fromMitt');
        // A listener runs in the scope of whoever emits, which may be another request's.
        const scope = findFinalMux(publisher) ? publisher : withWayBack(publisher, event, send);
        send(scope, event);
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
      const emit = (event: object): unknown => {
        const origin = bridges.inbound.get(event);
        if (origin?.emitter === emitter && origin.name === name) return undefined;
        const call = { emitter, name, root };
        const calls = bridges.outbound.get(event) ?? new Set();
        const finish = (): unknown => calls.delete(call);
        bridges.outbound.set(event, calls.add(call));
        let result: unknown;
        try {
          result = (emitter as { emit(name: Name, event: object): unknown }).emit(name, event);
        } finally {
          if (!isThenable(result)) finish();
        }
        // An async emitter calls its listeners later, and rejects with their failure. What it gives is no answer.
        return isThenable(result)
          ? Promise.resolve(result)
              .finally(finish)
              .then(() => undefined)
          : undefined;
      };
      return mux.on(type, withName(`toMitt ${String(name)}`, emit));
    }),
  );
}

/**
 * Stands in for a publisher that may pass `bridged` to the ambient `publish`. In that publisher's own scope, the event
 * would come back to it for ever. So the second time, the event goes to the scope of the code that emitted.
 */
function withWayBack(publisher: Publisher, bridged: object, send: Send): Publisher {
  const emitting = currentPublisher();
  let arrivals = 0;
  const isBack = (event: object): boolean => event === bridged && arrivals++ > 0;
  return {
    publish: (event) => (isBack(event) ? send(emitting, event) : publisher.publish(event)),
    publishAsync: async (event, options) =>
      isBack(event) ? send(emitting, event) : publishTo(publisher, event, options),
    wants: (type) => publisher.wants?.(type) ?? true,
  };
}

/** Forwarding to an unrelated mux is not an echo. Any other publisher may lead back to the emitting mux. */
function isEcho({ emitter, name }: Channel, payload: unknown, publisher: Publisher): boolean {
  // emittery 2 wraps the payload as { name, data }.
  const calls =
    bridges.outbound.get(payload as object) ??
    bridges.outbound.get((Object(payload) as { data: object }).data) ??
    [];
  const target = findInternals(publisher);
  return [...calls].some(
    (call) => call.emitter === emitter && call.name === name && (!target || rootOf(target) === call.root),
  );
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
