// Dates and values travel as plain JSON, which any language reads. The attributes `datadates` and `datavalues` list
// where they were, as in "$.placedAt,$.lines.*.due". Their characters need no escaping in an HTTP header, which
// several SDKs would not undo.

/** The step that stands for every index. In the short form it also stands for every key. */
export const ANY = '*';

/** The name of a Date in the short form. No registered value can have it. */
export const DATE = '@date';

export function escapeKey(key: string | number): string {
  if (typeof key === 'number' || !/\W/.test(key)) return String(key);
  return key.replace(/\W/g, (unit) => `~${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

export function unescapeKey(step: string): string {
  return step.replace(/~([0-9a-f]{4})/g, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
}

export const JSON_TYPES = ['object', 'array', 'string', 'number', 'boolean', 'null'] as const;

export type JsonType = (typeof JSON_TYPES)[number];

export function jsonTypeOf(value: unknown): JsonType {
  if (typeof value === 'object') return value === null ? 'null' : Array.isArray(value) ? 'array' : 'object';
  return typeof value === 'string' ? 'string' : typeof value === 'boolean' ? 'boolean' : 'number';
}
