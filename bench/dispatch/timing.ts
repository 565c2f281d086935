import { median } from '../support/statistics.js';

/**
 * Nanoseconds for each event. On a shared machine, periods of interference slow the same code by half and more.
 * The fastest sample leaves those out, but also most garbage collection, so both figures are reported.
 */
export interface Timing {
  median: number;
  fastest: number;
}

/** What a suite measured: for each subject, a timing for each shape. */
export interface Results {
  shapes: string[];
  times: Record<string, Timing[]>;
}

export function combine(timings: readonly Timing[]): Timing {
  return {
    median: median(timings.map((timing) => timing.median)),
    fastest: Math.min(...timings.map((timing) => timing.fastest)),
  };
}
