import { test } from '@jest/globals';
import { checkContracts } from 'typemux/testing';
import { Money, OrderPlaced, registry, ShipmentPrepared } from './contracts.js';

test('stored events stay readable', () =>
  checkContracts(registry, {
    folder: new URL('contracts', import.meta.url),
    samples: [new OrderPlaced('A', new Money(900, 'EUR')), new ShipmentPrepared('A')],
  }));
