import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from '@jest/globals';
import { root } from '../support/process.js';

// The events of a killed consumer wait for the next check of the bus's pg-boss, which comes once a minute.
const TIMEOUT_MS = 300_000;

test(
  'the short soak loses nothing through kills and a database restart',
  async () => {
    const args = ['run', '--silent', 'soak:outbox', '--', '--transactions=1000', '--kills=4'];
    const { stdout } = await promisify(execFile)('npm', args, { cwd: root, timeout: TIMEOUT_MS });
    const lines = stdout.trim().split('\n');
    expect(lines.filter((line) => /killed|restarted/.test(line))).toHaveLength(5);
    expect(lines.slice(-4, -1)).toEqual([
      expect.stringMatching(/: 0 deliveries had a wrong context/),
      expect.stringMatching(/: [1-9]\d* handlers hung/),
      expect.stringMatching(/: 0 out of order/),
    ]);
    expect(lines.at(-1)).toBe('900 committed, 0 lost, 0 ghost, 0 repeated effects');

    const [outcomes = '', cases, faults] = lines.at(-5)?.split('; ') ?? [];
    const [, fired, cancelled] = /: timers: (\d+) fired, (\d+) cancelled$/.exec(outcomes) ?? [];
    expect({ timers: Number(fired) + Number(cancelled), cases, faults }).toEqual({
      timers: 900,
      cases: expect.stringMatching(
        /^300 never cancelled, [1-9]\d* cancels in time, [1-9]\d* raced cancels won, [1-9]\d* raced cancels lost$/,
      ),
      faults: '0 both, 0 neither, 0 repeated, 0 ghost, 0 early, 0 ignored cancels, 0 wrong contexts',
    });
  },
  TIMEOUT_MS + 10_000,
);
