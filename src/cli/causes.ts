import type { Cause } from '../outbox/admin/index.js';
import { hidePasswords, printable, shorten } from './output.js';

export function withoutPasswords({ message, stack, cause, errors, ...rest }: Cause): Cause {
  return {
    ...rest,
    message: hidePasswords(message),
    ...(stack && { stack: hidePasswords(stack) }),
    ...(cause && { cause: withoutPasswords(cause) }),
    ...(errors && { errors: errors.map(withoutPasswords) }),
  };
}

const innerOf = ({ cause, errors = [] }: Cause): Cause[] => [...(cause ? [cause] : []), ...errors];

function lineOf({ name = '', message, code = '' }: Cause): string {
  return message.includes(String(code)) ? message || name : `${message || name} (${code})`;
}

/** One line for each error, indented below the error that holds it. */
export function linesOf(cause: Cause): string[] {
  return [
    printable(lineOf(cause)),
    ...innerOf(cause).flatMap((inner) => linesOf(inner).map((line) => `  ${line}`)),
  ];
}

/** The start of the outer error, and the innermost, which usually has the real reason. */
export function summaryOf(cause: Cause): string {
  let innermost = cause;
  for (let inner; (inner = innerOf(innermost)[0]);) innermost = inner;
  const outer = innermost === cause ? '' : `${shorten(cause.message || (cause.name ?? ''), 24)}: `;
  return shorten(printable(outer + lineOf(innermost)), 200);
}

/** It also finds a summary that was copied from a table, which may end in dots. */
export function matches(cause: Cause, text: string): boolean {
  const wanted = printable(text)
    .replace(/\.{3}$/, '')
    .toLowerCase();
  return [summaryOf(cause), cause.name ?? '', ...linesOf(cause)].some((line) =>
    line.toLowerCase().includes(wanted),
  );
}
