import { jest } from '@jest/globals';

/** The notices of one type that a mux raises from now on. */
export function noticesOf(mux, type) {
  const seen = [];
  mux.notices.on(type, (notice) => seen.push(notice));
  return seen;
}

/** What is printed with console.error until the test ends. */
export function captureStderr() {
  const printed = [];
  jest.spyOn(console, 'error').mockImplementation((text) => printed.push(text));
  return printed;
}

export const throwing = (error) => () => {
  throw error;
};

/** The codes of the process warnings that are raised until the test ends. */
export function captureWarningCodes() {
  const codes = [];
  jest.spyOn(process, 'emitWarning').mockImplementation((_, options) => codes.push(options?.code));
  return codes;
}

/** The process warnings that are raised until the test ends. */
export function captureWarnings() {
  const warnings = [];
  jest.spyOn(process, 'emitWarning').mockImplementation((text) => warnings.push(text));
  return warnings;
}
