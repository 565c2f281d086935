import { expect, test } from '@jest/globals';
import { run } from '../support/process.js';

test('npm run demo:nest prints what each order caused, and exits', async () => {
  const { code, stdout, stderr } = await run('npm', ['run', '--silent', 'demo:nest']);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout.split('\n')).toEqual([
    'order A, quantity 2: 200',
    'order B, quantity 50: 422',
    'order C, quantity 1: 200',
    'stored: A, C',
    'receipts: A (9.00 EUR), C (4.50 EUR)',
    'shipments: A (9.00 EUR), C (4.50 EUR)',
    '',
  ]);
});
