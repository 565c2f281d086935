import { expect, test } from '@jest/globals';
import { gate, until } from './async.js';

test('until fails at its deadline, and shows the condition', async () => {
  const backlog = 1;
  await expect(until(() => backlog === 0, { seconds: 0.05 })).rejects.toThrow(
    /^Waited 0.05 s for: .*backlog === 0/,
  );
});

test('until fails when the condition itself hangs, and says what it was told', async () => {
  await expect(until(() => gate().opened, { what: 'a reply', seconds: 0.05 })).rejects.toThrow(
    'for: a reply',
  );
});
