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
