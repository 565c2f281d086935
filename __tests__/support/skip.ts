import { describe, test } from '@jest/globals';

const printSkip = (text) => process.stderr.write(`SKIPPED: ${text}\n`);

/** Whether this Node can run a library that needs `major`. If not, it prints a skip. CI also runs Node 24. */
export function hasNode(major, library) {
  if (parseInt(process.versions.node) >= major) return true;
  printSkip(`${library} needs Node ${major} or later.`);
  return false;
}

/** A `describe` for tests that need what a machine may lack. Without it they print a skip, and under CI they fail. */
export const describeIf = (isPresent, remedy) => (name, body) => {
  if (isPresent) return describe(name, body);
  if (process.env.CI) return test(name, () => Promise.reject(new Error(remedy)));
  printSkip(`${name}. ${remedy}`);
  describe.skip(name, body);
};
