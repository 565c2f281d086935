import { expect, test } from '@jest/globals';
import { scriptOutput } from '../support/process.js';
import { describeWithNats } from './setup.js';

const linesOf = async (script, ...args) => (await scriptOutput(script, args)).trim().split('\n');

describeWithNats('the NATS programs', () => {
  test('the demo packs each order once, through an outage', async () => {
    const lines = await linesOf('demo:nats');
    const packed = (part) =>
      part
        .flatMap((line) => /packed order (\d)/.exec(line)?.[1] ?? [])
        .sort()
        .join();
    expect({
      inAll: packed(lines),
      afterOutage: packed(lines.slice(lines.indexOf('the broker is back'))),
    }).toEqual({ inAll: '1,2,3,4,5,6', afterOutage: '4,5,6' });
    expect(lines.at(-1)).toBe("parcels in shipping's database: 1, 2, 3, 4, 5, 6");
  });

  test('the short soak loses nothing through kills of each process and of the broker', async () => {
    const lines = await linesOf('soak:nats', '--transactions=600', '--kills=4');
    expect(lines.flatMap((line) => /killed (.*) at/.exec(line)?.[1] ?? []).sort()).toEqual([
      'receiver 0',
      'receiver 1',
      'sender 0',
      'sender 1',
      'the broker',
    ]);
    expect(lines.at(-1)).toBe('540 committed, 0 lost, 0 ghost, 0 repeated effects, 0 out of order');
  });
});
