import { describe } from './describe.js';

/** The error for a wrong argument: who was called, what it needs and what came. */
export function refusal(caller: string, needs: string, got: unknown, hint?: string): TypeError {
  return new TypeError(`${caller}() needs ${needs}, but got ${describe(got)}.${hint ? ` ${hint}` : ''}`);
}

export function checkFunction(value: unknown, caller: string, role: string): void {
  if (typeof value !== 'function') throw refusal(caller, `a function as ${role}`, value);
}

export function checkFlag(value: unknown, caller: string, role: string): void {
  if (typeof value !== 'boolean') throw refusal(caller, `true or false as ${role}`, value);
}

export function checkText(value: unknown, caller: string, role: string): void {
  if (typeof value !== 'string' || value === '')
    throw refusal(caller, `a non-empty string as ${role}`, value);
}

export function checkCount(value: unknown, caller: string, role: string): void {
  if (!Number.isInteger(value) || (value as number) < 1)
    throw refusal(caller, `a whole number from 1 as ${role}`, value);
}

export function checkChoice(value: unknown, choices: readonly string[], caller: string, role: string): void {
  if (choices.includes(value as string)) return;
  throw refusal(caller, `one of ${choices.map((choice) => `'${choice}'`).join(', ')} as ${role}`, value);
}

/** Timers overflow above this many milliseconds, and then fire at once. */
const LONGEST_TIMER = 2 ** 31 - 1;

export function checkDuration(value: unknown, caller: string, role: string): void {
  if (typeof value === 'number' && value >= 0 && (value <= LONGEST_TIMER || value === Infinity)) return;
  throw refusal(caller, `0 to ${LONGEST_TIMER} milliseconds, or Infinity, as ${role}`, value);
}

/** Refuses unknown keys, so that a misspelt option is not ignored, and a `signal` that is none. */
export function checkOptions(options: unknown, known: readonly string[], caller: string): void {
  if (typeof options !== 'object' || options === null) throw refusal(caller, 'an options object', options);
  for (const key in options) {
    if (known.includes(key)) continue;
    throw new TypeError(`${caller}() has no option ${JSON.stringify(key)}. It takes: ${known.join(', ')}.`);
  }
  const { signal } = options as { signal?: Partial<AbortSignal> | null };
  if (signal !== undefined && typeof signal?.throwIfAborted !== 'function') {
    throw refusal(caller, 'an AbortSignal as signal', signal, 'From an AbortController, pass its .signal.');
  }
}
