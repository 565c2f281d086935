// What the other parts may use of this one, beyond its index.

export { checkMethod, createTransaction, type Body, type Library } from './create-transaction.js';
export { isConflict, isLockTimeout, isNoTransaction } from './errors.js';
export { closeIfPooledClient, findQuery } from './handles.js';
export { guardPool } from './libraries/pg.js';
export { revocable } from './revocable-handle.js';
export { adapt, notInTransaction, unexpectedRows, type Sql, type Transaction } from './sql.js';
