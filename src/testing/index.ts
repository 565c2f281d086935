export { checkContracts } from './contracts/check-contracts.js';
export { createTestOutbox, type TestOutbox } from './outbox/create-test-outbox.js';
export { recorded } from './recorded.js';
