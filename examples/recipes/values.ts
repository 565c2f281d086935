import Big from 'big.js';
import dayjs, { type Dayjs } from 'dayjs';
import { Decimal } from 'decimal.js';
import { dinero, toSnapshot, type Dinero } from 'dinero.js';
import { DateTime } from 'luxon';
import { Temporal } from 'temporal-polyfill';
import type { EventRegistry } from 'typemux/cloudevents';

export function addTemporal(registry: EventRegistry): void {
  const { Instant, ZonedDateTime, PlainDate, PlainTime, PlainDateTime, Duration } = Temporal;
  const encode = (value: { toJSON(): string }): string => value.toJSON();
  registry
    .addValue(Instant, { name: 'instant', encode, decode: (text) => Instant.from(text) })
    .addValue(ZonedDateTime, { name: 'zoned-date-time', encode, decode: (text) => ZonedDateTime.from(text) })
    .addValue(PlainDate, { name: 'plain-date', encode, decode: (text) => PlainDate.from(text) })
    .addValue(PlainTime, { name: 'plain-time', encode, decode: (text) => PlainTime.from(text) })
    .addValue(PlainDateTime, { name: 'plain-date-time', encode, decode: (text) => PlainDateTime.from(text) })
    .addValue(Duration, { name: 'duration', encode, decode: (text) => Duration.from(text) });
}

/** Keeps the instant and the time zone, but not the locale. */
export function addLuxon(registry: EventRegistry): void {
  registry.addValue(DateTime, {
    name: 'luxon',
    encode: (time) => ({ iso: time.toUTC().toISO() ?? '', zone: time.zoneName ?? '' }),
    decode: ({ iso, zone }) => DateTime.fromISO(iso, { zone }),
  });
}

/** Keeps the instant, as a Date does. The copy is in the time zone of the process that decodes it. */
export function addDayjs(registry: EventRegistry): void {
  registry.addValue<Dayjs, string | { $d: Date }>(dayjs, {
    name: 'dayjs',
    encode: (time) => time.toISOString(),
    // The object is what version 0.2.0 stored for a Day.js that was registered with no functions.
    decode: (data) => dayjs(typeof data === 'string' ? data : data.$d),
  });
}

export function addDecimals(registry: EventRegistry): void {
  registry
    .addValue(Decimal, { name: 'decimal', encode: (n) => n.toJSON(), decode: (text) => new Decimal(text) })
    .addValue<Big, string>(Big, { name: 'big', encode: (n) => n.toJSON(), decode: (text) => new Big(text) });
}

/** Dinero.js has no class to register, so its amounts travel inside one of yours. */
export class Price {
  constructor(readonly amount: Dinero<number>) {}
}

export function addDinero(registry: EventRegistry): void {
  registry.addValue(Price, {
    name: 'price',
    encode: ({ amount }) => toSnapshot(amount),
    decode: (snapshot) => new Price(dinero(snapshot)),
  });
}
