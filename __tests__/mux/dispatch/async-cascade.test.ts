import { expect, test } from '@jest/globals';
import { TypeMux } from 'typemux';
import { gate } from '../../support/async.js';
import { Ping, Pong } from '../../support/events.js';
import { runScript } from '../../support/process.js';

test.each([
  ['publishAsync', 'async () => { await null; await publishAsync(new Next()); }', 10_000],
  ['askAsync', 'async () => { await null; return mux.askAsync(new Next()); }', 10_000],
  ['units', '() => unitOfWork(() => publish(new Next()))', 10_000],
  ['units that branch', '() => unitOfWork(() => [new Next(), new Next()].forEach(publish))', undefined],
])('a cycle through %s ends in one CascadeError, within a 128 MB heap', async (_, handler, calls) => {
  const script = `
    import { publish, publishAsync, Query, TypeMux, unitOfWork, withPublisher } from 'typemux';
    class A extends Query {}
    class B extends Query {}
    const [mux, errors] = [new TypeMux(), []];
    let calls = 0;
    mux.notices.on('error', ({ error }) => errors.push(error.message));
    mux.onAny(() => void calls++);
    for (const [type, Next] of [[A, B], [B, A]]) mux.on(type, ${handler});
    const counts = [];
    for (const round of [1, 2]) {
      calls = 0;
      await withPublisher(mux, () => publishAsync(new A())).catch((error) => errors.push(error.message));
      counts.push(calls);
    }
    console.log(JSON.stringify({ errors, counts }));`;
  const { stdout, stderr } = await runScript(script, { flags: ['--max-old-space-size=128'] });
  expect(stderr).toBe('');
  const cycle = expect.stringMatching(/10000 deliveries that await each other: A -> B -> A\./);
  expect(JSON.parse(stdout)).toMatchObject({
    errors: [cycle, cycle],
    ...(calls && { counts: [calls, calls] }),
  });
});

test('a chain just below the limit is no cycle', async () => {
  const mux = new TypeMux();
  mux.on(Ping, async ({ n }) => n < 10_000 && (await null, mux.publishAsync(new Ping(n + 1))));
  await expect(mux.publishAsync(new Ping(1))).resolves.toBeUndefined();
});

test('50,000 deliveries side by side are no cycle, and neither is a tick that renews itself among them', async () => {
  const [mux, slow, lastTick] = [new TypeMux(), gate(), gate()];
  let finished = 0;
  mux.on(Pong, () => slow.opened.then(() => finished++));
  // Each tick is still running when it starts the next.
  mux.on(Ping, async ({ n }) => {
    await null;
    if (n === 30_000) lastTick.open(n);
    else mux.publishAsync(new Ping(n + 1)).catch(lastTick.fail);
  });
  const deliveries = Array.from({ length: 50_000 }, () => mux.publishAsync(new Pong()));
  await mux.publishAsync(new Ping(1));
  expect(await lastTick.opened).toBe(30_000);
  slow.open();
  await Promise.all(deliveries);
  expect(finished).toBe(50_000);
});
