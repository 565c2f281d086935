import { describe } from './describe.js';

/** The error for an invalid argument. It names the function, what was expected and what was received. */
export function invalidArgument(caller: string, needs: string, got: unknown, hint?: string): TypeError {
  return new TypeError(`${caller}() needs ${needs}, but got ${describe(got)}.${hint ? ` ${hint}` : ''}`);
}

export function checkFunction(value: unknown, caller: string, role: string): void {
  if (typeof value !== 'function') throw invalidArgument(caller, `a function as ${role}`, value);
}

export function checkBoolean(value: unknown, caller: string, role: string): void {
  if (typeof value !== 'boolean') throw invalidArgument(caller, `true or false as ${role}`, value);
}

export function checkString(value: unknown, caller: string, role: string): void {
  if (typeof value !== 'string' || value === '')
    throw invalidArgument(caller, `a non-empty string as ${role}`, value);
}

export function checkPositiveInteger(value: unknown, caller: string, role: string): void {
  if (!Number.isInteger(value) || (value as number) < 1)
    throw invalidArgument(caller, `a whole number from 1 as ${role}`, value);
}

export function checkChoice(value: unknown, choices: readonly string[], caller: string, role: string): void {
  if (choices.includes(value as string)) return;
  throw invalidArgument(
    caller,
    `one of ${choices.map((choice) => `'${choice}'`).join(', ')} as ${role}`,
    value,
  );
}

/** Timers overflow above this many milliseconds, and then fire at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;

export function checkDuration(value: unknown, caller: string, role: string): void {
  if (typeof value === 'number' && value >= 0 && (value <= MAX_TIMER_MS || value === Infinity)) return;
  throw invalidArgument(caller, `0 to ${MAX_TIMER_MS} milliseconds, or Infinity, as ${role}`, value);
}

/** Rejects unknown keys, so that a misspelt option is not ignored. Also checks `signal`. */
export function checkOptions(options: unknown, known: readonly string[], caller: string): void {
  if (typeof options !== 'object' || options === null)
    throw invalidArgument(caller, 'an options object', options);
  for (const key in options) {
    if (known.includes(key)) continue;
    throw new TypeError(`${caller}() has no option ${JSON.stringify(key)}. It takes: ${known.join(', ')}.`);
  }
  const { signal } = options as { signal?: Partial<AbortSignal> | null };
  if (signal !== undefined && (typeof signal?.aborted !== 'boolean' || !signal.addEventListener)) {
    throw invalidArgument(
      caller,
      'an AbortSignal as signal',
      signal,
      'From an AbortController, pass its .signal.',
    );
  }
}
