import type { MuxInternals } from '../../mux/index.js';
import type { PublishOptions } from '../../publisher.js';

export interface Turn {
  /** An event, or an action. */
  readonly item: object;
  readonly mode?: PublishOptions['mode'];
  /** The mux that gets the event. The default is the loop's own mux. */
  readonly at?: MuxInternals;
  /** Called when the turn has finished, or was dropped. */
  readonly done?: (() => void) | undefined;
}
