export { fromMitt, toMitt } from './bridge.js';
