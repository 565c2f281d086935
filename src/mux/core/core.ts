import { refusal } from '../../internal/arguments.js';
import { HandlerTable } from '../routing/handler-table.js';
import { Lifecycle } from './lifecycle.js';
import { NoticeBoard } from './notices.js';

/** The parts behind one TypeMux, each linked to its like in the parent. Deliveries work on these. */
export interface Core {
  readonly parent: Core | undefined;
  /** A named child's is set as it is made. */
  path: string;
  readonly table: HandlerTable;
  readonly notices: NoticeBoard;
  readonly lifecycle: Lifecycle;
}

export function createCore(parent: Core | undefined): Core {
  return {
    parent,
    path: parent?.path ?? '',
    table: new HandlerTable(parent?.table),
    notices: new NoticeBoard(parent?.notices),
    lifecycle: new Lifecycle(parent?.lifecycle),
  };
}

/** The key under which the library's other parts, also those of its other build, reach a mux's core. */
export const CORE = Symbol.for('typemux.core');

export function findCore(value: unknown): Core | undefined {
  return (value as { [CORE]?: Core } | null | undefined)?.[CORE];
}

export function coreOf(mux: unknown, caller: string): Core {
  const core = findCore(mux);
  if (!core) throw refusal(caller, 'a TypeMux', mux);
  return core;
}

/** Whether a mux is this ancestor, or below it. */
export function isWithin(core: Core | undefined, ancestor: Core): boolean {
  return core !== undefined && (core === ancestor || isWithin(core.parent, ancestor));
}
