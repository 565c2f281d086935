import { expect, test } from '@jest/globals';
import { scriptOutput } from '../support/process.js';

test('the short soak loses nothing through kills and a database restart', async () => {
  const lines = (await scriptOutput('soak:outbox', ['--transactions=1000', '--kills=4'])).trim().split('\n');
  expect(lines.filter((line) => /killed|restarted/.test(line))).toHaveLength(5);
  expect(lines.slice(-3, -1)).toEqual([
    expect.stringMatching(/: [1-9]\d* handlers hung/),
    expect.stringMatching(/: 0 out of order/),
  ]);
  expect(lines.at(-1)).toBe('900 committed, 0 lost, 0 ghost, 0 repeated effects');
});
