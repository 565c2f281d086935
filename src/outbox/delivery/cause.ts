import { inspect } from 'node:util';
import type { Cause } from '../outbox.js';

const MAX_TEXT = 8000;
const MAX_INNER_TEXT = 1000;
const MAX_ERRORS = 16;

/** An error as it is stored: with the errors inside it, of a bounded size, and with no character that PostgreSQL refuses. */
export function toCause(error: unknown, seen = new Set<unknown>()): Cause {
  const isOutermost = seen.size === 0;
  const clean = (text: string): string =>
    text.slice(0, isOutermost ? MAX_TEXT : MAX_INNER_TEXT).replace(/[\0\p{Cs}]/gu, '\uFFFD');
  const inner = (item: unknown): Cause[] =>
    seen.size < MAX_ERRORS && !seen.has(item) ? [toCause(item, seen)] : [];
  seen.add(error);
  try {
    const { name, message, stack, code, cause, errors } = Object(error) as Record<string, unknown>;
    const [innerCause] = cause === undefined ? [] : inner(cause);
    return {
      ...(typeof name === 'string' && { name: clean(name) }),
      message: clean(typeof message === 'string' ? message : inspect(error)),
      ...(typeof stack === 'string' && isOutermost && { stack: clean(stack) }),
      ...(typeof code === 'string' && { code: clean(code) }),
      ...(typeof code === 'number' && { code }),
      ...(innerCause && { cause: innerCause }),
      ...(Array.isArray(errors) && { errors: errors.slice(0, MAX_ERRORS).flatMap(inner) }),
    };
  } catch {
    return { message: '(an error that cannot be read)' };
  }
}
