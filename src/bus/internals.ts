// What the NestJS module may use of this part, beyond its index.

export type { Host } from './host.js';
export { Store } from './store.js';
export { Wiring, type Group } from './wiring.js';
