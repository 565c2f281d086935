export { BeforeCommit } from './before-commit.js';
export { ConsumerGroup, type ConsumerGroupOptions } from './consumer-group.js';
export type { TypeMuxModuleOptions } from './options.js';
export { TypeMuxModule } from './type-mux-module.js';
export { withEvents } from './transactional/with-events.js';
