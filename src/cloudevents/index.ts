export { envelopeOf, type Envelope } from './envelope.js';
export type { CloudEvent } from './attributes.js';
export { causality } from './causality.js';
export { CloudEventError } from './cloud-event-error.js';
export { EventRegistry } from './event-registry.js';
export type { EventTypeOptions } from './event-type.js';
export { fromHttp, toHttp } from './http.js';
export type { ValueTypeOptions } from './value-types.js';
