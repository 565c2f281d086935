import type { EventRegistry } from 'typemux/cloudevents';
import { z } from 'zod';

export class Money {
  constructor(
    readonly amount: number, // this field was called cents
    readonly currency: string,
  ) {}
}

const current = z.object({ amount: z.int(), currency: z.string() });
const former = z
  .object({ cents: z.int(), currency: z.string() })
  .transform(({ cents, currency }) => ({ amount: cents, currency }));

export function addMoney(registry: EventRegistry): void {
  registry.addValue(Money, { name: 'money', schema: z.union([current, former]) });
}
