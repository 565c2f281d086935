import { expect, test } from '@jest/globals';
import { scriptOutput } from '../support/process.js';

test('npm run demo prints what each order caused, and exits', async () => {
  expect((await scriptOutput('demo')).split('\n')).toEqual([
    'order A, 2 x tea: 201 total 8',
    '  events: OrderPlaced, ReceiptMailed, StockReserved',
    'order B, 1 x mug: 201 total 9',
    '  events: OrderPlaced, ReceiptMailed, StockReserved',
    'order C, 50 x tea: 422 not enough tea in stock',
    '  events: none',
    'stored: A, B',
    'mailed: a@example.com, b@example.com',
    '',
  ]);
});
