import { afterAll, afterEach, expect } from '@jest/globals';

// A test that expects a warning asserts it, with a function of observe.ts. Any other warning fails the test.

const unexpectedWarnings = [];
process.emitWarning = (warning) => void unexpectedWarnings.push(String(warning));

for (const hook of [afterEach, afterAll])
  hook(() =>
    expect({ unexpectedWarnings: unexpectedWarnings.splice(0) }).toEqual({ unexpectedWarnings: [] }),
  );
