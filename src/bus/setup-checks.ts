import type { EventClass } from '../event.js';
import { className, LOADED_TWICE } from '../internal/describe.js';
import { internalsOf } from '../mux/index.js';
import { DEFAULT_CONCURRENCY, registeredUnder, type OutboxInternals } from '../outbox/internals.js';
import { adapt, poolSizeOf } from '../transactions/internals.js';
import { databaseOf } from '../unit-of-work/internals.js';
import type { AnyTransaction } from './host/own-units.js';
import type { Group } from './wiring.js';

// Each function returns the mistakes that it sees, with their remedies.

export function checkGroup({ name, mux, options }: Group, outbox: OutboxInternals): string[] {
  const { registry, hasKeyOf } = outbox;
  const internals = internalsOf(mux, 'start');
  const hasHandler = (type: EventClass): boolean => internals.hasHandler(type);
  const named = options.types ?? [...new Set(internals.subscribedClasses())].filter(hasHandler);
  const types = options.types
    ? named.flatMap((type) => registeredUnder(registry, type))
    : registry.types.filter((type) => hasHandler(type.class));

  const unregistered = named.filter((type) => registeredUnder(registry, type).length === 0).map(className);
  const mistakes = unregistered.map((type) =>
    registry.hasClassNamed(type)
      ? `The group ${name} handles ${type}, but another class of that name is registered. ${LOADED_TWICE}`
      : `The group ${name} handles ${type}, which is not registered. Call registry.add(${type}, { type: '...' }).`,
  );
  if (types.length + mistakes.length === 0)
    mistakes.push(`The group ${name} has no handler. Add its handlers before start().`);
  for (const type of new Set(options.ordered && !hasKeyOf ? types : [])) {
    if (!type.hasKey)
      mistakes.push(
        `The group ${name} is ordered, but ${className(type.class)} has no key. Give registry.add() a key for it.`,
      );
  }
  if (options.inbox && (options.inbox.transaction as unknown) === undefined)
    mistakes.push(`The group ${name} has an inbox, which needs a transaction. Give createEventBus() one.`);
  return mistakes;
}

/** Opens one transaction. `role` names it for the message. */
export async function checkDatabase(
  transaction: AnyTransaction,
  role: string,
  { storage }: OutboxInternals,
): Promise<string[]> {
  if (!storage.hasDatabase) return [];
  try {
    if (await transaction((tx) => (adapt(tx), storage.canStoreIn(tx)))) return [];
  } catch (error) {
    return [`${role} failed: ${error instanceof Error ? error.message : String(error)}`];
  }
  return [`${role} is on another database than the outbox, or is read-only. Give both the same database.`];
}

/**
 * Each delivery of an inbox holds a connection, and at least one must stay free. The inboxes that have no
 * `concurrency` share what the others leave.
 */
export function sharePools(groups: readonly Group[]): { groups: Group[]; mistakes: string[] } {
  const poolOf = ({ options }: Group): object | undefined => databaseOf(options.inbox?.transaction)?.database;
  const mistakes = new Set<string>();
  const shared = groups.map((group) => {
    const pool = poolOf(group);
    const size = pool && poolSizeOf(pool);
    if (size === undefined) return group;
    const inboxes = groups.filter((other) => poolOf(other) === pool);
    const flexible = inboxes.filter(({ options }) => options.concurrency === undefined).length;
    const fixed = inboxes.reduce((sum, { options }) => sum + (options.concurrency ?? 0), 0);
    // In a pool below the usual size, the split is the user's to decide.
    const needed = Math.max(fixed + flexible + 1, flexible > 0 ? DEFAULT_CONCURRENCY : 0);
    if (size < needed) {
      mistakes.add(
        `The pool has ${size} connections, and the inboxes of ${inboxes.map(({ name }) => name).join(', ')} need ` +
          `${needed}. Enlarge the pool, or give each inbox a concurrency, so that their sum leaves a connection free.`,
      );
    }
    const { concurrency = Math.min(Math.floor((size - 1 - fixed) / flexible), DEFAULT_CONCURRENCY) } =
      group.options;
    return { ...group, options: { ...group.options, concurrency } };
  });
  return { groups: shared, mistakes: [...mistakes] };
}

export function throwIfMistakes(mistakes: readonly string[], cause?: unknown): void {
  if (mistakes.length === 0) return;
  const message = ['The bus cannot start:', ...mistakes].join('\n- ');
  throw Object.assign(new Error(message, cause === undefined ? undefined : { cause }), {
    code: 'TYPEMUX_SETUP',
  });
}
