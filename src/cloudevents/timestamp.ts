const RFC_3339 =
  /^(\d{4}-\d\d-(\d\d))[T ]([01]\d|2[0-3]):[0-5]\d:([0-5]\d|60)(\.\d+)?(Z|[+-]([01]\d|2[0-3]):[0-5]\d)$/i;

/** Gives an RFC 3339 time as it was written, but for a T in place of the space that some producers use. */
export function readTimestamp(text: string): string | undefined {
  const [, date = '', day] = RFC_3339.exec(text) ?? [];
  // Date would take 30 February for a day in March.
  return new Date(date).getUTCDate() === Number(day) ? text.replace(' ', 'T') : undefined;
}
