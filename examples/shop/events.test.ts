import { test } from '@jest/globals';
import { checkContracts } from 'typemux/testing';
import { OrderPlaced, PaymentOverdue, registry } from './events.js';

test('stored events stay readable', () =>
  checkContracts(registry, {
    folder: new URL('contracts', import.meta.url),
    samples: [new OrderPlaced('A', 'a@example.com', 'mug', 1), new PaymentOverdue('A')],
  }));
