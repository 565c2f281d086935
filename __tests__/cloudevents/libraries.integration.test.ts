import { describe, expect, test } from '@jest/globals';
import Big from 'big.js';
import dayjs from 'dayjs';
import { Decimal } from 'decimal.js';
import { add, dinero, EUR, toDecimal } from 'dinero.js';
import { DateTime } from 'luxon';
import { Temporal } from 'temporal-polyfill';
import * as recipes from '../../examples/recipes/values.js';
import { runScript } from '../support/process.js';
import { describeWithFirstRelease, release } from '../support/release.js';
import { Placed, registryOf } from './setup.js';

const registry = registryOf();
for (const name of ['addTemporal', 'addLuxon', 'addDayjs', 'addDecimals', 'addDinero'])
  recipes[name](registry);

const day = Temporal.PlainDate.from('2030-01-01');
const price = new recipes.Price(dinero({ amount: 1999, currency: EUR }));

describe("the manual's lines", () => {
  test.each([
    [Temporal.Instant.from('2030-01-01T00:00:00.123456789Z'), String, '2030-01-01T00:00:00.123456789Z'],
    [
      Temporal.ZonedDateTime.from('2030-03-30T12:00[Europe/Berlin]'),
      (time) => String(time.add({ days: 1 })),
      '2030-03-31T12:00:00+02:00[Europe/Berlin]',
    ],
    [day, (date) => String(date.add({ months: 1 })), '2030-02-01'],
    [Temporal.PlainTime.from('09:30'), String, '09:30:00'],
    [Temporal.PlainDateTime.from('2030-01-01T09:30'), String, '2030-01-01T09:30:00'],
    [Temporal.Duration.from('P1M2DT3H'), String, 'P1M2DT3H'],
    [
      DateTime.fromISO('2030-03-30T12:00', { zone: 'Europe/Berlin' }),
      (time) => time.plus({ days: 1 }).toISO(),
      '2030-03-31T12:00:00.000+02:00',
    ],
    [DateTime.fromISO('2030-01-01T09:30+05:30', { setZone: true }), String, '2030-01-01T09:30:00.000+05:30'],
    [
      dayjs('2030-01-01T23:00:00.123Z'),
      (time) => time.add(1, 'hour').toISOString(),
      '2030-01-02T00:00:00.123Z',
    ],
    [new Decimal('0.123456789012345678901234567890123'), String, '0.123456789012345678901234567890123'],
    [DateTime.fromMillis(0, { zone: 'Africa/Monrovia' }), (time) => time.toMillis(), 0],
    [new Big('0.1'), (n) => String(n.plus('0.2')), '0.3'],
    [price, ({ amount }) => toDecimal(add(amount, amount)), '39.98'],
  ])('give back a working value (%#)', async (value, use, expected) => {
    const { orderId: copy } = await registry.decode(JSON.stringify(registry.encode(new Placed(value))));
    expect(Object.getPrototypeOf(copy)).toBe(Object.getPrototypeOf(value));
    expect(use(copy)).toBe(expected);
  });

  test('give a Day.js object the right time in another time zone', async () => {
    const stored = registry.encode(new Placed(dayjs('2030-01-01T23:00:00Z')));
    const { stdout, stderr } = await runScript(
      `import { EventRegistry } from 'typemux/cloudevents';
      import { addDayjs } from './examples/recipes/values.ts';
      process.env.TZ = 'Asia/Tokyo';
      const registry = new EventRegistry({ source: '/a' }).add(class Placed {}, { type: 'shop.order.placed' });
      addDayjs(registry);
      console.log((await registry.decode(${JSON.stringify(stored)})).orderId.format());`,
    );
    expect({ stdout, stderr }).toEqual({ stdout: '2030-01-02T08:00:00+09:00\n', stderr: '' });
  });
});

test.each([[day], [dayjs()], [DateTime.now()], [new Decimal(1)], [new Big(1)]])(
  'the error for an unregistered one points to the manual, and guesses no code (%#)',
  (value) => {
    expect(() => registryOf().encode(new Placed(value))).toThrow(
      /, \{ name, encode, decode \}\)\. docs\/values\.md /,
    );
  },
);

test.each([
  ['Temporal', Temporal.PlainDate, day, /a copy of its fields has another/],
  ['Day.js', dayjs, dayjs(), /one time zone only/],
])('a value of %s that is registered with no functions is refused', (_, type, value, message) => {
  expect(() => registryOf().addValue(type, { name: 'time' }).encode(new Placed(value))).toThrow(message);
});

describeWithFirstRelease('Day.js beside version 0.2.0', () => {
  test("the manual's lines read one that was stored by its fields", async () => {
    const old = new (await release('0.2.0')).EventRegistry({ source: '/shop' })
      .add(Placed, { type: 'shop.order.placed' })
      .addValue(dayjs, { name: 'dayjs' });
    const { orderId } = await registry.decode(old.encode(new Placed(dayjs(5))));
    expect(orderId.add(1, 'ms').valueOf()).toBe(6);
  });
});
