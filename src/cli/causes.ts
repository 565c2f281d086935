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
  const text = message || `${name} with no message`;
  return text.includes(String(code)) ? text : `${text} (${code})`;
}

/** One line for each error, indented below the error that holds it. */
export function linesOf(cause: Cause): string[] {
  return [
    printable(lineOf(cause)),
    ...innerOf(cause).flatMap((inner) => linesOf(inner).map((line) => `  ${line}`)),
  ];
}

/** The innermost error, which usually has the real reason, and then the start of the outermost. */
export function summaryOf(cause: Cause): string {
  let innermost = cause;
  for (let inner; (inner = innerOf(innermost)[0]);) innermost = inner;
  const outer = innermost === cause ? '' : ` <- ${shorten(lineOf(cause), 24)}`;
  return shorten(printable(lineOf(innermost) + outer), 200);
}

/** It also finds a summary that was copied from a table, which may end in dots. */
export function matches(cause: Cause, text: string): boolean {
  const wanted = printable(text)
    .replace(/\.{3}$/, '')
    .toLowerCase();
  return [summaryOf(cause), ...linesOf(cause)].some((line) => line.toLowerCase().includes(wanted));
}
