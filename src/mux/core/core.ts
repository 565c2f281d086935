import type { HandlerTable } from '../routing/handler-table.js';
import type { Lifecycle } from './lifecycle.js';
import type { NoticeEmitter } from './notices.js';

/** The state of one mux, as dispatch and streams see it. Each member holds a reference to the parent mux's instance. */
export interface Core {
  /** The dotted path of a named child; `''` at the root. */
  readonly path: string;
  readonly table: HandlerTable;
  readonly notices: NoticeEmitter;
  readonly lifecycle: Lifecycle;
}
