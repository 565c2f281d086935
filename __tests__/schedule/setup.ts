import { schedule, unschedule } from 'typemux';
import { Placed } from '../outbox/setup.js';

export const MINUTE = 60_000;
export const DAY = 24 * 60 * MINUTE;

/** Schedules a Placed, with its `n` as the key unless the options say otherwise. */
export const plan = (n, delaySeconds = 60, options = {}) =>
  schedule(new Placed(n), { delaySeconds, key: n, ...options });

export const cancel = (key) => unschedule(Placed, key);

export const range = (length) => [...Array(length).keys()];
