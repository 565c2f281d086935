export { receiveFromNats } from './receive.js';
export { sendToNats } from './send.js';
