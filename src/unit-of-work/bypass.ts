import { classNameOf } from '../internal/describe.js';
import { warn } from '../internal/warn.js';
import { findFinalMux, isWithin, rootOf, type MuxInternals } from '../mux/index.js';
import type { Publisher } from '../publisher.js';
import type { ScopeOpener } from '../scope.js';

const INNER_SCOPES: Record<ScopeOpener, string> = {
  withPublisher:
    'withPublisher(mux) was called inside a unit of work that delivers to the same mux. Events in that scope are ' +
    'delivered at once, even if the unit rolls back. Open the scope outside the unit only.',
  fromMitt:
    'An emitter that fromMitt() joins to a mux emitted inside a unit of work that delivers to the same mux. The event ' +
    'is delivered even if the unit rolls back. To let the unit hold it, use fromMitt(emitter, { publish }, map).',
};

/** By root mux, because a request may make children of its own. */
const warnedCauses = new WeakMap<MuxInternals, Set<string>>();

/** Warns once for each mux and cause, because a mistake in the setup would repeat this in every request. */
function warnOnce(mux: MuxInternals, cause: string, message: string): void {
  const causes = warnedCauses.get(rootOf(mux)) ?? new Set();
  if (causes.has(cause)) return;
  warnedCauses.set(rootOf(mux), causes.add(cause));
  warn('TYPEMUX_UNIT_BYPASSED', message);
}

/** The nearest mux that gets the events of both publishers. */
export function findSharedMux(one: Publisher, other: Publisher | undefined): MuxInternals | undefined {
  const otherMux = findFinalMux(other);
  let mux = findFinalMux(one);
  while (mux && !isWithin(otherMux, mux)) mux = mux.parent;
  return mux;
}

export function warnOfInnerScope(shared: MuxInternals, opener: ScopeOpener): void {
  warnOnce(shared, opener, INNER_SCOPES[opener]);
}

export function warnOfSharedHandlers(shared: MuxInternals, event: object): void {
  warnOnce(
    shared,
    'beforeCommit',
    `beforeCommit has a mux that passes ${classNameOf(event)} to handlers which get it again after the commit. They ` +
      'run twice, and also for work that rolls back. Give beforeCommit a separate new TypeMux(), with no parent.',
  );
}
