import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { root } from '../support/process.js';
import { typeErrors } from '../support/type-check.js';

test('the calls in *.types.ts compile, and the marked ones do not', () => {
  const folder = join(root, '__tests__/types');
  const files = readdirSync(folder).filter((name) => name.endsWith('.types.ts'));
  expect(files).not.toEqual([]);
  expect(typeErrors(files.map((name) => join(folder, name)))).toEqual([]);
});
