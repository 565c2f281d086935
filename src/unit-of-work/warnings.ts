import { classNameOf } from '../internal/describe.js';
import { warn } from '../internal/warn.js';

const LATE_EVENT_OUTCOMES = {
  committing:
    'while its unit of work was committing. It goes out if the commit succeeds, but skips beforeCommit',
  committed: 'after its unit of work had committed. It was passed on, but skipped beforeCommit',
  'rolled back':
    'after its unit of work had rolled back. It was dropped, but rows that were written since may have committed',
};

export function warnOfLateEvent(
  event: object,
  state: keyof typeof LATE_EVENT_OUTCOMES,
  { host, aborted }: { readonly host: unknown; readonly aborted: unknown },
): void {
  const remedy = aborted
    ? 'Its delivery was aborted. Let the handler stop when deliveryOf(event).signal aborts.'
    : 'Await the code that publishes it inside the unit.';
  const onBus =
    host && state !== 'rolled back' ? ' The bus runs its own steps for it in another transaction.' : '';
  warn(
    'TYPEMUX_LATE_EVENT',
    `${classNameOf(event)} was published ${LATE_EVENT_OUTCOMES[state]}.${onBus} ${remedy}`,
  );
}

const UNCERTAIN_OUTCOMES = {
  noSavepoint:
    'was dropped because its nested unit failed, but that unit had no savepoint, so its rows may have committed. ' +
    'Use a transaction function from typemux/transactions, or let the failure end the outer unit.',
  separateTransaction:
    'was dropped because the outer unit rolled back, but its nested unit had a hand-written transaction, so its ' +
    'rows may have committed, and with them its copy in an outbox. Give the nested unit independent: true, or use ' +
    'typemux/transactions.',
  besideSavepoint:
    'was published while a nested unit was running, and the rollback of that unit may have undone its rows. ' +
    'Await nested units, or put the concurrent work in a nested unit too.',
  endedEarly:
    'was dropped because its transaction had ended before its work did, so its rows may have committed. A deadlock, ' +
    'DDL or a COMMIT can do that, and each later statement then commits by itself. Let a deadlock end the whole ' +
    'unit, and run no DDL, COMMIT or ROLLBACK in a unit.',
  commitInDoubt:
    'was dropped because the commit failed, but the database did not confirm a rollback, so its rows may have ' +
    'committed. An event in the outbox always shares the fate of its rows.',
  rollbackInDoubt:
    "was dropped, but its transaction no longer answered within pg's query_timeout. It may have stayed open, and the next " +
    'transaction on that connection then commits its rows. Set statement_timeout instead, or below query_timeout.',
};

export function warnOfUncertainOutcome(
  names: Iterable<string>,
  cause: keyof typeof UNCERTAIN_OUTCOMES,
): void {
  const list = [...new Set(names)].join(', ');
  if (list) warn('TYPEMUX_UNCERTAIN_OUTCOME', `${list} ${UNCERTAIN_OUTCOMES[cause]}`);
}
