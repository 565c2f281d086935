import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { root } from '../support/process.js';
import { typeErrors } from '../support/type-check.js';

test("tx has each library's own type", () => {
  const files = ['transactions', 'unit-of-work', 'bus'].map((name) =>
    join(root, `__tests__/libraries/${name}.types.ts`),
  );
  expect(typeErrors(files)).toEqual([]);
});
