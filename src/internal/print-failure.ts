import { inspect } from 'node:util';

/** Prints a failure that has no caller or listener to standard error, with its stack and cause. */
export function printFailure(what: string, error: unknown): void {
  let details: string;
  try {
    details = inspect(error);
  } catch {
    details = '(an error that cannot be printed)';
  }
  console.error(`typemux: ${what}\n${details}`);
}

export type ReportFailure = typeof printFailure;
