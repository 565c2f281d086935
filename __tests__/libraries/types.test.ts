import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { root } from '../support/process.js';
import { typeErrors } from '../support/type-check.js';

test("tx has each library's own type", () => {
  expect(typeErrors([join(root, '__tests__/libraries/transactions.types.ts')])).toEqual([]);
});
