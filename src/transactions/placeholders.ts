/** Splits SQL at its `$1` placeholders. `bound[i]` belongs between `parts[i]` and `parts[i + 1]`. */
export function splitAtPlaceholders(
  text: string,
  values: readonly unknown[],
): { parts: string[]; bound: unknown[] } {
  // A quoted name or string is matched first, so that a `$1` inside it stays text.
  const matches = [...text.matchAll(/"[^"]*"|'[^']*'|(?<![\w$])\$(\d+)/g)].filter((match) => match[1]);
  const starts = [0, ...matches.map((match) => match.index + match[0].length)];
  return {
    parts: starts.map((start, i) => text.slice(start, matches[i]?.index)),
    bound: matches.map((match) => values[Number(match[1]) - 1]),
  };
}

/** Rewrites SQL for the libraries whose placeholder is `?`. */
export function withQuestionMarks(
  text: string,
  values: readonly unknown[],
): [text: string, values: unknown[]] {
  const { parts, bound } = splitAtPlaceholders(text, values);
  return [parts.map((part) => part.replaceAll('?', '\\?')).join('?'), bound];
}

/** Drivers return either the rows or an object that holds them. */
export function rowsOf(result: unknown): unknown {
  return Array.isArray(result) ? result : (result as { rows?: unknown } | undefined)?.rows;
}
