import { checkEvent } from '../../event.js';
import { classNameOf } from '../../internal/describe.js';
import { inboxState } from '../../internal/process-state.js';

export const transactions = inboxState();

/**
 * The transaction in which an inbox is delivering this event. Write through it, and the effect happens once.
 *
 * @example
 * mux.on(OrderPlaced, (event) => transactionOf<Transaction>(event).query('update stock set n = n - 1'));
 */
// eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- only the caller knows its driver
export function transactionOf<Tx>(event: object): Tx {
  checkEvent(event, 'transactionOf');
  if (transactions.has(event)) return transactions.get(event) as Tx;
  throw new TypeError(
    `transactionOf() got a ${classNameOf(event)} that no inbox is delivering now. ` +
      "Give consume() the inbox option, and use the transaction before the event's handler has finished.",
  );
}
