// What the other parts may use of this one, beyond its index.

export { createTransaction } from './create-transaction.js';
export { isConflict, isInFailedTransaction, isLockTimeout, isNoTransaction, notCommitted } from './errors.js';
export { closeIfPooledClient, completeLibrary, findOpenCheck } from './handles.js';
export { guardClient } from './libraries/clients.js';
export { checkMethod, type Body } from './library.js';
export { poolSizeOf } from './pool-size.js';
export { revocable } from './revocable-handle.js';
export {
  adapt,
  notInTransaction,
  unexpectedRows,
  type NameStatement,
  type Sql,
  type Transaction,
} from './sql.js';
