export { On } from './on.js';
export { subscribe } from './subscribe.js';
