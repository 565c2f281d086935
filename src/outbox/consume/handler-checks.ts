import { envelopeOf, type EventRegistry } from '../../cloudevents/internals.js';
import { eventClassList, isOfClass, type EventClass } from '../../event.js';
import { className, classNameOf, LOADED_TWICE } from '../../internal/describe.js';
import { createWarnOnce } from '../../internal/warn.js';
import type { MuxInternals } from '../../mux/index.js';
import type { Group } from '../storage.js';

// Compares the handlers of a consumer's mux with what its group subscribes to.

/** The registered types of this class and its subclasses. */
export function registeredUnder(registry: EventRegistry, base: EventClass): EventRegistry['types'] {
  return registry.types.filter((type) => type.class === base || isOfClass(type.class.prototype, base));
}

function explainDuplicate(name: string): string {
  return `Another class named ${name} is registered. ${LOADED_TWICE}`;
}

/** The stored names of these classes and their subclasses. */
export function namesOf(registry: EventRegistry, classes: readonly EventClass[], caller: string): string[] {
  return eventClassList(classes, caller).flatMap((base) => {
    const found = registeredUnder(registry, base);
    if (found.length > 0) return found.map(({ name }) => name);
    throw new TypeError(
      `${caller}() got ${className(base)} in types, but it is not registered. Add it to the registry.`,
    );
  });
}

/** The stored names to subscribe to: those of `classes` and their subclasses, or else all that have a handler. */
export function selectTypes(
  mux: MuxInternals,
  registry: EventRegistry,
  classes: readonly EventClass[] | undefined,
): string[] {
  if (classes) return namesOf(registry, classes, 'consume');
  const types = registry.types.filter((type) => mux.hasHandler(type.class));
  if (types.length === 0) {
    const duplicate = mux
      .subscribedClasses()
      .map(className)
      .find((name) => registry.hasClassNamed(name));
    const remedy = duplicate ? explainDuplicate(duplicate) : 'Add the handlers first.';
    throw new TypeError(`consume() got a mux with no handler for any registered class. ${remedy}`);
  }
  return types.map(({ name }) => name);
}

/** Returns a function that throws for an event which would be acknowledged with its work undone. */
export function createHandlerCheck(
  mux: MuxInternals,
  registry: EventRegistry,
  group: Group,
): (event: object) => void {
  const hadHandler = new Set(
    registry.types.filter((type) => mux.countHandlers(type.class).awaited > 0).map(({ name }) => name),
  );
  return (event) => {
    const { type = '' } = envelopeOf(event);
    const { awaited, catchAll, buffered } = mux.countHandlers({
      prototype: Object.getPrototypeOf(event) as object,
    });
    if (awaited > 0) return void hadHandler.add(type);
    // An onAny logger stands neither for a handler that is gone, nor for one of a type that this process did not ask for.
    if (group.types.includes(type) && (buffered > 0 || (catchAll > 0 && !hadHandler.has(type)))) return;
    throw new Error(
      `The group subscribes to ${classNameOf(event)}, but its mux has no handler. Add one, or call outbox.unsubscribe().`,
    );
  };
}

/** Warns of handlers, present and future, that the group cannot serve. Returns a function that stops watching. */
export function watchHandlers(
  mux: MuxInternals,
  registry: EventRegistry,
  group: Group,
  hasExplicitTypes: boolean,
): () => void {
  const warnOnce = createWarnOnce();

  function checkParent(): void {
    if (
      !registry.types.some(
        ({ name, class: type }) => group.types.includes(name) && mux.parent?.hasHandler(type),
      )
    )
      return;
    warnOnce(
      'TYPEMUX_INHERITED_HANDLER',
      `The mux of ${group.queue} is a child, so its parent's handlers run for the group's events too. If you publish to ` +
        'the parent, they run twice. Give the group a new TypeMux().',
    );
  }

  function check(handled: EventClass): void {
    const { awaited, buffered } = mux.countHandlers(handled);
    if (awaited + buffered === 0) return;
    const types = registeredUnder(registry, handled);
    const name = className(handled);
    if (types.length === 0 && registry.hasClassNamed(name)) {
      warnOnce(
        'TYPEMUX_DUPLICATE_CLASS',
        `The handler for ${name} in ${group.queue} gets no events. ${explainDuplicate(name)}`,
      );
    } else if (types.length === 0 && !hasExplicitTypes) {
      // With `types`, the caller has said which handlers the outbox is to feed.
      warnOnce(
        'TYPEMUX_UNREGISTERED',
        `The mux of ${group.queue} has a handler for ${name}, which is not registered, so the outbox never brings one. ` +
          `Call registry.add(${name}, { type: '...' }). If that handler is for in-process events, give consume() its types.`,
      );
    }
    for (const type of types) {
      if (!group.types.includes(type.name)) {
        if (hasExplicitTypes) continue;
        warnOnce(
          'TYPEMUX_LATE_HANDLER',
          `A handler for ${name} was added after consume(), so this process has not subscribed ${group.queue} to ${type.name}. ` +
            'Add the handlers before bus.start() or consume().',
        );
      } else if (mux.countHandlers(type.class).awaited === 0) {
        warnOnce(
          'TYPEMUX_UNAWAITED',
          `In ${group.queue}, only a stream or onBatch takes ${className(type.class)}. The event is acknowledged before that work ` +
            'is done, so a failure or a crash loses it. Handle it with mux.on().',
        );
      }
    }
  }

  checkParent();
  mux.subscribedClasses().forEach(check);
  return mux.onSubscribe((handled) => {
    checkParent();
    check(handled);
  });
}
