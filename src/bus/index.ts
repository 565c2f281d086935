export { createEventBus } from './create-event-bus.js';
export type { EventBus, EventBusOptions, GroupOptions } from './event-bus.js';
