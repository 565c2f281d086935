export { receiveFromNats, type NatsReceiverOptions } from './receive.js';
export { sendToNats, type NatsSenderOptions } from './send.js';
