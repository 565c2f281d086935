const RFC_3339 =
  /^(\d{4}-\d\d-(\d\d))[T ]([01]\d|2[0-3]):[0-5]\d:([0-5]\d|60)(\.\d+)?(Z|[+-]([01]\d|2[0-3]):?[0-5]\d)$/i;

/** Returns the time as RFC 3339. Some producers write a space for the T, or no colon in the offset. */
export function readTimestamp(text: string): string | undefined {
  const [, date = '', day] = RFC_3339.exec(text) ?? [];
  // Date would take 30 February for a day in March.
  return new Date(date).getUTCDate() === Number(day)
    ? text.replace(' ', 'T').replace(/([+-]\d\d)(\d\d)$/, '$1:$2')
    : undefined;
}
