/** Control characters and direction overrides in stored text could rewrite the terminal. */
const UNPRINTABLE = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu;

const escape = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;

export function printable(text: string): string {
  return text.replace(UNPRINTABLE, escape);
}

/** Like `printable`, but it keeps line breaks. */
export function printableLines(text: string): string {
  return text.split('\n').map(printable).join('\n');
}

export function printJson(value: unknown): void {
  console.log(printableLines(JSON.stringify(value, null, 2)));
}

export type Cell = string | number | undefined;

/** One line for each field that has a value. */
export function printFields(fields: Readonly<Record<string, Cell>>): void {
  for (const [name, value] of Object.entries(fields))
    if (value !== undefined) console.log(`${name.padEnd(10)}${printable(String(value))}`);
}

/** The last column is cut to fit, but not below this width. */
const MIN_LAST_WIDTH = 16;

/**
 * Fits 80 columns, or a wider terminal: the columns that do not fit go on an indented line of their own. Numbers are
 * aligned to the right, and a column with no value is left out.
 */
export function printTable(header: readonly string[], rows: readonly (readonly Cell[])[]): void {
  const limit = process.stdout.isTTY ? Math.max(process.stdout.columns, 80) : 80;
  const columns = header
    .map((title, i) => ({ title, values: rows.map((row) => row[i]) }))
    .filter(({ values }) => values.length === 0 || values.some((value) => value !== undefined));
  const printed = [header, ...rows].map(() => '');
  let used = 0;
  for (const [i, { title, values }] of columns.entries()) {
    const cells = [title, ...values].map((value) => printable(String(value ?? '-')));
    const widest = cells.reduce((width, cell) => Math.max(width, cell.length), 0);
    const needed = i === columns.length - 1 ? Math.min(widest, MIN_LAST_WIDTH) : widest;
    const wraps = i > 0 && used + 2 + needed > limit;
    const gap = wraps ? '\n  ' : i > 0 ? '  ' : '';
    const start = wraps ? 2 : used + gap.length;
    const width = Math.min(widest, limit - start);
    const isNumber = values.some((value) => typeof value === 'number');
    cells.forEach((cell, row) => {
      printed[row] =
        (printed[row] ?? '') + gap + shorten(cell, width)[isNumber ? 'padStart' : 'padEnd'](width);
    });
    used = start + width;
  }
  for (const text of printed) console.log(text.replace(/ +$/gm, ''));
}

/** Rewrites the last line of a terminal, and prints nothing anywhere else. */
export function showProgress(text: string): void {
  if (process.stderr.isTTY) process.stderr.write(`\r\u001b[K${text}`);
}

export function formatAge(seconds: number): string {
  const units = [
    [86_400, 'd'],
    [3600, 'h'],
    [60, 'm'],
  ] as const;
  const [size, unit] = units.find(([length]) => seconds >= 2 * length) ?? [1, 's'];
  return `${Math.floor(Math.max(seconds, 0) / size)}${unit}`;
}

export function shorten(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length - 3)}...` : text;
}

/** A handler's error, or our own, may quote a connection string. */
export function hidePasswords(text: string): string {
  return text.replace(/(:\/\/[^\s:/@]*:)\S*@/g, '$1***@').replace(/(password=)[^\s&"]+/gi, '$1***');
}
