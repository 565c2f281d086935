import { currentPublisher } from '../scope.js';
import { checkNotAborted, innermostOpenUnit } from './placement.js';

/**
 * The `tx` of the innermost open unit of work, or `undefined`. With it, repositories and handlers need no wiring.
 *
 * @example
 * await (currentTransaction<Transaction>() ?? db).query('insert into orders values (42)');
 */
// eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- only the caller knows its library
export function currentTransaction<Tx>(): Tx | undefined {
  const publisher = currentPublisher();
  checkNotAborted(publisher);
  return innermostOpenUnit(publisher)?.tx as Tx | undefined;
}
