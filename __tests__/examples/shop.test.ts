import { expect, test } from '@jest/globals';
import { output } from '../support/process.js';

test('npm run demo prints what each order caused, and exits', async () => {
  expect((await output('npm', ['run', '--silent', 'demo'])).split('\n')).toEqual([
    'order A, 2 x tea: 201 total 8',
    '  OrderPlaced -> StockReserved -> ReceiptMailed',
    'order B, 1 x mug: 201 total 9',
    '  OrderPlaced -> StockReserved -> ReceiptMailed',
    'order C, 1 x yacht: 422 we do not sell yacht',
    '  no events',
    '',
  ]);
});
