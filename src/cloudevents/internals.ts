// What the other parts may use of this one, beyond its index.

export { CloudEventError } from './cloud-event-error.js';
export { isAttributeText } from './envelopes/attributes.js';
export {
  attachContext,
  attachedContext,
  checkContextEntries,
  checkContextNames,
  contextFrom,
  NO_VALUES,
  type ContextEntries,
  type ContextValues,
  type EventContext,
} from './envelopes/context.js';
export { envelopeOf, envelopes, type TraceContext } from './envelopes/envelope.js';
export { textOfMessage } from './http/binary-mode.js';
export { readEventTexts } from './http/read-http.js';
export { readStoredEvent, type EventText } from './json/read-event.js';
export { checkLimit, type Limits } from './limits.js';
export { checkRegistry, type EventRegistry } from './registry/event-registry.js';
