export { envelopeOf, type Envelope } from './envelopes/envelope.js';
export type { CloudEvent } from './envelopes/attributes.js';
export { causality } from './causality.js';
export { CloudEventError } from './cloud-event-error.js';
export { EventRegistry } from './registry/event-registry.js';
export type { EventTypeOptions } from './registry/event-type.js';
export { fromHttp, toHttp } from './http/http.js';
export type { ValueTypeOptions } from './data/value-types.js';
