import { describe, expect, test } from '@jest/globals';
import { Decimal } from 'decimal.js';
import fc from 'fast-check';
import { DateTime } from 'luxon';
import { publish, TypeMux, withPublisher } from 'typemux';
import { causality, envelopeOf, fromHttp, toHttp } from 'typemux/cloudevents';
import { z } from 'zod';
import { Ping } from '../support/events.js';
import { captureWarnings, throwing } from '../support/observe.js';
import { describeWithFirstRelease, firstRelease } from '../support/release.js';
import { golden, Placed, refused, registryOf, sample } from './setup.js';

class Money {
  constructor(
    readonly amount,
    readonly currency = 'EUR',
  ) {}

  format() {
    return `${this.amount} ${this.currency}`;
  }
}

class OrderId {
  #value;
  constructor(value) {
    this.#value = value;
  }

  get value() {
    return this.#value;
  }
}

const withValues = (options?) =>
  registryOf(options)
    .addValue(Money, { name: 'money' })
    .addValue(OrderId, { name: 'order-id', encode: (id) => id.value, decode: (value) => new OrderId(value) })
    .addValue(Decimal, { name: 'decimal', encode: String, decode: (text) => new Decimal(text) })
    .addValue(DateTime, {
      name: 'date-time',
      encode: (time) => time.toISO(),
      decode: (text) => DateTime.fromISO(text, { setZone: true }),
    });
const registry = withValues();
const roundTrip = async (details) =>
  (await registry.decode(JSON.stringify(registry.encode(new Placed('1', details))))).details;

/** Shows every class and hidden field, so that equal results mean equal values. */
function reveal(value) {
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value !== 'object' || value === null) return value;
  if (value instanceof OrderId) return ['OrderId', reveal(value.value)];
  if (value instanceof Decimal || value instanceof Date) return [value.constructor.name, value.toJSON()];
  const name = Object.getPrototypeOf(value)?.constructor.name ?? 'Object';
  return [name, (Symbol.iterator in value ? [...value] : Object.entries(value).flat()).map(reveal)];
}

describe('values', () => {
  test('the golden file opens whole, and is written back the same', async () => {
    const event = await registry.decode(golden('v1-values'));
    expect(reveal([event.orderId, event.details])).toEqual(
      reveal([
        new OrderId(2n ** 53n + 1n),
        {
          total: new Money(new Decimal('12.5')),
          rates: [new Decimal('0.1'), new Decimal('0.2')],
          mixed: [1n, '1'],
          byDay: new Map([[new Date('2030-02-01'), new Set([1, 2])]]),
          raw: new Uint8Array([1, 2]),
          file: Buffer.from('hi'),
        },
      ]),
    );
    expect(registry.encode(event)).toEqual(JSON.parse(golden('v1-values')));
  });

  test('come back as real instances, also in binary mode, and -0 as 0', async () => {
    const details = {
      price: new Money(new Decimal('0.1')),
      due: DateTime.fromISO('2030-01-31T09:30+05:30', { setZone: true }),
      refund: -0,
    };
    const [event] = await fromHttp(
      registry,
      toHttp(registry, new Placed('1', details), 'http://127.0.0.1/', { mode: 'binary' }),
    );
    const { price, due, refund } = event.details;
    expect({
      price: price.format(),
      sum: price.amount.plus('0.2').toString(),
      nextDay: due.plus({ days: 1 }).toISO(),
      refund,
    }).toEqual({ price: '0.1 EUR', sum: '0.3', nextDay: '2030-02-01T09:30:00.000+05:30', refund: 0 });
  });

  test('any nesting of values, dates and plain data round-trips', async () => {
    const { value } = fc.letrec((tie) => ({
      value: fc.oneof(
        { maxDepth: 5, depthSize: 'medium' },
        fc.oneof(
          fc.constantFrom(null, true, '1', '2030-01-31T09:30:00.000Z'),
          fc.integer(),
          fc.bigInt(),
          fc.date({ noInvalidDate: true }),
          fc.uint8Array({ maxLength: 4 }),
          fc.integer().map((n) => new Decimal(n).div(100)),
        ),
        fc.array(tie('value'), { maxLength: 4 }),
        fc.dictionary(fc.constantFrom('a', '0', '*', '', 'a.b', '=', '+,', '__proto__'), tie('value'), {
          maxKeys: 3,
        }),
        tie('value').map((amount) => new Money(amount)),
        tie('value').map((inner) => new OrderId(inner)),
        fc.array(tie('value'), { maxLength: 3 }).map((items) => new Set(items)),
        fc.array(fc.tuple(tie('value'), tie('value')), { maxLength: 2 }).map((pairs) => new Map(pairs)),
      ),
    }));
    const property = fc.asyncProperty(value, async (details) =>
      expect(reveal(await roundTrip(details))).toEqual(reveal(details)),
    );
    await fc.assert(property, { seed: 1, numRuns: 2000 });
  });

  test.each([
    [
      new Money(5),
      "Placed.details is an instance of Money, which would not come back the same from JSON. Register its class: registry.addValue(Money, { name: 'money' })",
    ],
    [new OrderId(1), 'registry.addValue(OrderId, { name, encode, decode })'],
    [new Decimal(1), 'registry.addValue(Decimal, {'],
    [new (class Index extends Map {})(), 'registry.addValue(Index, {'],
  ])('the error for an unregistered class shows the line to add (%#)', (details, message) => {
    expect(() => registryOf().encode(new Placed('1', details))).toThrow(message);
  });

  test('a received event can name registered values only, and their data must fit', async () => {
    const decode = (datavalues, orderId) => registry.decode(sample({ datavalues, data: { orderId } }));
    for (const name of ['Function', 'constructor', '__proto__'])
      await expect(decode(`$.orderId=${name}`, {})).rejects.toMatchObject(
        refused('UNKNOWN_TYPE', 'datavalues'),
      );
    await expect(decode('$.orderId', 1)).rejects.toMatchObject(refused('INVALID_EVENT', 'datavalues'));
    for (const [name, data] of [
      ['bigint', '1.5'],
      ['map', [1]],
      ['set', 'ab'],
      ['bytes', '*'],
      ['money', 5],
      ['money', { format: 1 }],
      ['decimal', 'x'],
    ]) {
      await expect(decode(`$.orderId=${name}`, data)).rejects.toMatchObject(refused('INVALID_EVENT', 'data'));
    }
  });

  test('a wrong registration or encode is refused', () => {
    const add = (type, options) => () => withValues().addValue(type, options);
    expect(() => registryOf().addValue(OrderId, { name: 'id' })).toThrow(/#private.*encode and decode/);
    expect(add(Ping, { name: 'money' })).toThrow(/has that name or class/);
    expect(add(Ping, { name: 'bigint' })).toThrow(/has that name or class/);
    expect(add(Ping, { name: 'a,b' })).toThrow(/a name such as/);
    expect(add(Ping, { name: 'ping', encode: String })).toThrow(/no decode/);
    for (const type of [Object, Date, Map])
      expect(add(type, { name: 'x', encode: String, decode: String })).toThrow(/needs no registration/);
    const encodeWith = (encode) => () =>
      registryOf().addValue(Ping, { name: 'ping', encode, decode: String }).encode(new Placed(new Ping()));
    expect(encodeWith((ping) => ping)).toThrow(/maxDepth/);
    expect(encodeWith(throwing(new Error('no')))).toThrow(
      /Placed.orderId was refused by the encode of ping: no/,
    );
  });
});

describe('envelope', () => {
  class Created {
    constructor(
      readonly aggregateId,
      readonly eventId = 'own-id',
      readonly occurredOn = new Date(5),
    ) {}

    static fromPrimitives({ aggregateId, eventId, occurredOn }) {
      return new Created(aggregateId, eventId, occurredOn);
    }

    toPrimitives() {
      return { aggregateId: this.aggregateId };
    }
  }
  const envelope = (event) => ({ id: event.eventId, time: event.occurredOn, subject: event.aggregateId });

  test('a class with toPrimitives and fromPrimitives round-trips with its id and time', async () => {
    const decode = (data, { id, time }) =>
      Created.fromPrimitives({ ...data, eventId: id, occurredOn: new Date(time) });
    const own = registryOf({ envelope, encode: (event) => event.toPrimitives(), decode }, {}, Created);
    const stored = own.encode(new Created('42'));
    expect(stored).toMatchObject({
      id: 'own-id',
      correlationid: 'own-id',
      time: '1970-01-01T00:00:00.005Z',
      subject: '42',
      data: { aggregateId: '42' },
    });
    expect(await own.decode(stored)).toStrictEqual(new Created('42'));
  });

  test('causality uses the own id, and encoding corrects an envelope that was made before the registration', () => {
    const early = new (class Early extends Created {})('1');
    envelopeOf(early);
    expect(registryOf({ envelope }, {}, early.constructor).encode(early)).toMatchObject({
      id: 'own-id',
      correlationid: 'own-id',
    });

    const [mux, caused] = [new TypeMux(), new Ping()];
    registryOf({ envelope }, {}, Created);
    mux.use(causality());
    mux.on(Created, () => publish(caused));
    withPublisher(mux, publish, new Created('42'));
    expect(envelopeOf(caused)).toMatchObject({ causationId: 'own-id', correlationId: 'own-id' });
  });

  test.each([
    [{ id: 7 }, /non-empty string.*as id, but gave the number 7/],
    [{ time: new Date(NaN) }, /valid Date or an RFC 3339 time/],
    [{ time: 'yesterday' }, /valid Date/],
    [{ source: '/other' }, /may give: id, time/],
    [undefined, /must return an object/],
  ])('a wrong one is refused: %j', (own, message) => {
    expect(() => registryOf({ envelope: () => own }, {}, Created).encode(new Created('1'))).toThrow(message);
  });
});

describe('a schema with no decode', () => {
  class Base {
    readonly occurredOn = new Date(5);
  }
  class Paid extends Base {
    constructor(readonly cents) {
      super();
    }
  }
  class Assigned {
    constructor(fields) {
      Object.assign(this, fields);
    }
  }

  test.each([
    ['of the payload alone', Paid, new Paid(1), z.object({ cents: z.number() }), 'drops occurredOn,'],
    [
      'of another class',
      Paid,
      new Paid(1),
      z.object({ other: z.string().optional() }),
      'drops occurredOn, cents,',
    ],
    ['for a class whose source shows no fields', Assigned, new Assigned({ a: 1 }), z.object({}), 'drops a,'],
  ])('%s gets one warning', async (_, type, event, schema, message) => {
    const [warnings, own] = [captureWarnings(), registryOf({ schema }, {}, type)];
    const stored = (type === Paid ? registryOf({}, {}, type) : own).encode(event);
    await own.decode(stored).then(() => own.decode(stored));
    expect(warnings).toEqual([expect.stringContaining(message)]);
  });

  test("may drop a producer's field that the class does not have", async () => {
    const warnings = captureWarnings();
    await registryOf({ schema: z.object({ orderId: z.string() }) }).decode(
      sample({ data: { orderId: '1', extra: 1 } }),
    );
    expect(warnings).toEqual([]);
  });
});

describeWithFirstRelease('encoding beside version 0.1.0', () => {
  test('an event with no value is written byte for byte as version 0.1.0 wrote it', async () => {
    const old = new (await firstRelease()).EventRegistry({ source: '/shop' }).add(Placed, {
      type: 'shop.order.placed',
    });
    const { value } = fc.letrec((tie) => ({
      value: fc.oneof(
        { maxDepth: 4 },
        fc.oneof(fc.string(), fc.constant(null), fc.date({ noInvalidDate: true })),
        fc.array(tie('value')),
        fc.dictionary(fc.constantFrom('a', '0', '*', 'é'), tie('value')),
      ),
    }));
    const textOf = (writer, details) =>
      JSON.stringify({ ...writer.encode(new Placed('1', details)), id: 0, time: 0, correlationid: 0 });
    fc.assert(
      fc.property(value, (details) => textOf(registry, details) === textOf(old, details)),
      { seed: 1, numRuns: 1000 },
    );
  });
});
