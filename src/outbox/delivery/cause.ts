import { inspect } from 'node:util';
import type { DeadLetter } from '../outbox.js';

/** An error as a job's output. A character that PostgreSQL refused here would fail the job's whole batch. */
export function toCause(error: unknown): DeadLetter['cause'] {
  const clean = (text: string): string => text.slice(0, 8000).replace(/[\0\p{Cs}]/gu, '\uFFFD');
  const { name, message, stack } = Object(error) as Record<string, unknown>;
  return {
    ...(typeof name === 'string' && { name: clean(name) }),
    message: clean(typeof message === 'string' ? message : inspect(error)),
    ...(typeof stack === 'string' && { stack: clean(stack) }),
  };
}
