// What the NestJS module may use of this part, beyond its index.

export type { Host } from './host/host.js';
export { noTransaction } from './host/own-units.js';
export type { BusPublication } from './host/publication.js';
export { Store } from './host/store.js';
export { Wiring, type Group } from './wiring.js';
