import { describe, expect, test } from '@jest/globals';
import { TypeMux } from 'typemux';
import { EventRegistry } from 'typemux/cloudevents';
import { deliveryOf } from 'typemux/outbox';
import { until } from '../support/async.js';
import { captureWarningCodes } from '../support/observe.js';
import { useServices } from './services.js';
import { Booked, Placed } from './setup.js';

const { startService } = useServices();

describe('in a rolling deploy', () => {
  const onlyPlaced = () => new EventRegistry({ source: '/shop' }).add(Placed, { type: 'placed' });

  test.each([
    ['has not registered a type', { registry: onlyPlaced() }, {}],
    ['has only an onAny logger for a type outside its types', {}, { types: [Placed] }],
  ])('an old process that %s uses none of its attempts, and warns once', async (_, options, settings) => {
    const [warnings, fresh, newMux, oldMux, attempts] = [
      captureWarningCodes(),
      await startService(),
      new TypeMux(),
      new TypeMux(),
      [],
    ];
    newMux.on(Booked, (event) => attempts.push(deliveryOf(event).attempt));
    oldMux.onAny(() => {});
    await (await fresh.join('mail', { retries: 0 }, undefined, newMux)).stop();
    const old = await (
      await startService({ url: fresh.url, ...options })
    ).join('mail', { retries: 0, ...settings }, undefined, oldMux);
    await fresh.commit(new Booked(1), new Booked(2));
    await until(
      async () =>
        (await fresh.rows("select from pgboss.job where retry_count >= 1 and state = 'retry'")).length === 2,
    );
    await old.stop();
    await fresh.join('mail', { retries: 0 }, undefined, newMux);
    await fresh.settled('mail');
    expect({ attempts, oldErrors: old.errors, warnings }).toEqual({
      attempts: [1, 1],
      oldErrors: [],
      warnings: ['TYPEMUX_UNHANDLED_TYPE'],
    });
  });
});

test.each([false, true])(
  'a running producer follows a group that is made again (ordered before: %s)',
  async (ordered) => {
    const { url, declare, boss, join, outbox } = await startService();
    await declare('mail', { ordered });
    const producer = await startService({ url, keyOf: () => 'one' });
    await producer.outbox.deadLetters('mail');
    await producer.commit(new Placed(0));
    await boss.deleteQueue('typemux/mail');
    const { got } = await join('mail', { ordered: !ordered });
    for (const n of [1, 2]) await producer.commit(new Placed(n));
    await outbox.idle();
    expect(got.sort()).toEqual([1, 2]);
  },
);
