export { ConsumerGroup, type ConsumerGroupOptions } from './consumer-group.js';
export type { TypeMuxModuleOptions } from './options.js';
export { TypeMuxModule } from './type-mux-module.js';
export { withEvents } from './with-events.js';
