const RFC_3339 =
  /^\d{4}-(?:0[1-9]|1[0-2])-(?:0[1-9]|[12]\d|3[01])[T ](?:[01]\d|2[0-3]):[0-5]\d:(?:[0-5]\d|60)(?:\.\d+)?(?:Z|[+-](?:[01]\d|2[0-3]):?[0-5]\d)$/i;

/** Returns the time as RFC 3339. Some producers write a space for the T, or no colon in the offset. */
export function readTimestamp(text: string): string | undefined {
  if (!RFC_3339.test(text)) return undefined;
  const day = Number(text.slice(8, 10));
  // Date would take 30 February for a day in March.
  if (day > 28 && new Date(text.slice(0, 10)).getUTCDate() !== day) return undefined;
  return text[10] === 'T' && text.endsWith('Z')
    ? text
    : text.replace(' ', 'T').replace(/([+-]\d\d)(\d\d)$/, '$1:$2');
}
