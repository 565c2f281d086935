import { checkContextEntries, checkRegistry } from '../cloudevents/internals.js';
import { eventClassList } from '../event.js';
import {
  checkBoolean,
  checkFunction,
  checkOptions,
  checkPositiveInteger,
  invalidArgument,
} from '../internal/arguments.js';
import type { ConsumeOptions } from '../outbox/index.js';
import { checkSchema, CONSUME_OPTIONS, outboxInternalsOf, queueOf } from '../outbox/internals.js';
import type { EventBusOptions, GroupOptions, OwnOutboxOptions } from './event-bus.js';
import type { AnyTransaction } from './host/own-units.js';

const CALLER = 'createEventBus';

export function checkBusOptions<Tx>(options: EventBusOptions<Tx>): void {
  checkOptions(options, ['transaction', 'outbox', 'context', 'configure', 'onError'], CALLER);
  const { transaction, outbox, context, configure, onError } = options;
  for (const [name, value] of Object.entries({ transaction, configure, onError }))
    if (value !== undefined) checkFunction(value, CALLER, name);
  if (context !== undefined) checkContextEntries(context, CALLER);
  if (isOwnOutbox(outbox)) checkOwnOutbox(outbox);
  else if (outbox !== undefined) outboxInternalsOf(outbox, CALLER);
}

export function isOwnOutbox(outbox: unknown): outbox is OwnOutboxOptions {
  return typeof outbox === 'object' && outbox !== null && !('consume' in outbox);
}

function checkOwnOutbox(outbox: OwnOutboxOptions): void {
  checkOptions(outbox, ['registry', 'database', 'schema', 'preparedStatements'], CALLER);
  const { registry, database, schema, preparedStatements } = outbox;
  checkRegistry(registry, CALLER);
  if (schema !== undefined) checkSchema(schema, CALLER);
  if (preparedStatements !== undefined) checkBoolean(preparedStatements, CALLER, 'outbox.preparedStatements');
  // pg would take an empty URL, as from an unset variable, for a server on localhost.
  if (typeof database === 'string' ? database === '' : !('exec' in Object(database)))
    throw invalidArgument(CALLER, 'a PostgreSQL URL or a PGlite as outbox.database', database);
}

/** The outbox checks the other values, when the group subscribes. */
export function checkGroupOptions(name: string, options: GroupOptions): void {
  queueOf(name, 'group');
  checkOptions(options, CONSUME_OPTIONS, 'group');
  const { types, concurrency, inbox = false } = options;
  if (types !== undefined) eventClassList(types, 'group');
  if (concurrency !== undefined) checkPositiveInteger(concurrency, 'group', 'concurrency');
  if (typeof inbox !== 'boolean') checkOptions(inbox, ['transaction', 'keepSeconds'], 'group');
}

/** An inbox that lacks a transaction is among the mistakes that `start` reports. */
export function toConsumeOptions(
  { inbox, ...options }: GroupOptions,
  transaction: AnyTransaction | undefined,
): ConsumeOptions {
  if (!inbox) return options;
  const own = inbox === true ? {} : inbox;
  return { ...options, inbox: { ...own, transaction: (own.transaction ?? transaction) as AnyTransaction } };
}
