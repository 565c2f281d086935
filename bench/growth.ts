import { execFileSync } from 'node:child_process';
import { setImmediate } from 'node:timers/promises';
import { GCProfiler } from 'node:v8';
import { gzipSync } from 'node:zlib';
import { buildSync } from 'esbuild';
import { publish, TypeMux, withPublisher } from 'typemux';
import { median } from './support/statistics.js';

class Ping {}
const ping = new Ping();
let calls = 0;
const count = (): number => calls++;

async function liveHeap(): Promise<number> {
  await setImmediate();
  for (let i = 0; i < 3; i++) gc?.();
  return process.memoryUsage().heapUsed;
}

function expectCalls(expected: number, run: () => void): void {
  calls = 0;
  run();
  if (calls !== expected) throw new Error(`Handlers ran ${calls} times, not ${expected}.`);
}

function subscribeAndRemove(size: number, way: 'unsubscribe' | 'off'): number {
  const mux = new TypeMux();
  const handlers = Array.from({ length: size }, () => () => count());
  gc?.();
  const start = performance.now();
  expectCalls(size, () => {
    const subscriptions = handlers.map((handler) => mux.on(Ping, handler));
    mux.publish(ping);
    if (way === 'off') for (const handler of handlers) mux.off(Ping, handler);
    else for (const subscription of subscriptions) subscription.unsubscribe();
    mux.publish(ping);
  });
  return performance.now() - start;
}

async function heapGrowth(title: string, times: number, once: () => void): Promise<void> {
  for (let i = 0; i < 20_000; i++) once();
  const before = await liveHeap();
  expectCalls(times, () => {
    for (let i = 0; i < times; i++) once();
  });
  console.log(`change in live heap over ${title}: ${(((await liveHeap()) - before) / 1024).toFixed(0)} KiB`);
}

/** Counts what the collector freed too, so that short-lived objects show. */
function bytesForEachPublish(mux: TypeMux, times: number): number {
  const profiler = new GCProfiler();
  const before = process.memoryUsage().heapUsed;
  profiler.start();
  for (let i = 0; i < times; i++) mux.publish(ping);
  const freed = profiler
    .stop()
    .statistics.map(
      ({ beforeGC, afterGC }) => beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize,
    );
  return freed.reduce((sum, bytes) => sum + bytes, process.memoryUsage().heapUsed - before) / times;
}

/** Each class turns hot on the mux, and is then dropped with its handler still subscribed. */
function droppedClasses(mux: TypeMux, size: number): WeakRef<object>[] {
  return Array.from({ length: size }, () => {
    class Passing extends Ping {}
    mux.on(Passing, () => Passing);
    for (let i = 0; i < 1500; i++) mux.publish(new Passing());
    return new WeakRef(Passing);
  });
}

console.log(`Node ${process.version}`);
for (const way of ['unsubscribe', 'off'] as const) {
  const [small = NaN, large = NaN] = [10_000, 100_000].map((size) =>
    median(Array.from({ length: 9 }, () => subscribeAndRemove(size, way))),
  );
  console.log(
    `subscribe, publish, ${way}: 10,000 handlers ${small.toFixed(1)} ms, 100,000 ${large.toFixed(1)} ms`,
  );
}

const mux = new TypeMux();
mux.on(Ping, count);
await heapGrowth('10,000,000 events', 1e7, () => mux.publish(new Ping()));
console.log(`allocated by a publish: ${bytesForEachPublish(mux, 1e7).toFixed(3)} bytes`);
await heapGrowth('1,000,000 scopes', 1e6, () => withPublisher(mux, publish, ping));
await heapGrowth('1,000,000 child muxes', 1e6, () => {
  const child = new TypeMux({ parent: mux });
  child.on(Ping, () => undefined);
  child.publish(ping);
});

const dropped = droppedClasses(mux, 1000);
await liveHeap();
console.log(
  `dropped hot classes that were collected: ${dropped.filter((ref) => !ref.deref()).length} of 1000`,
);
mux.publish(ping);

for (const names of ['*', '{ TypeMux, publish, withPublisher }']) {
  const stdin = { contents: `export ${names} from './dist/esm/index.js'`, resolveDir: '.' };
  const { outputFiles } = buildSync({
    stdin,
    bundle: true,
    minify: true,
    format: 'esm',
    platform: 'node',
    write: false,
  });
  const kilobytes = (bytes: Uint8Array): string => (bytes.length / 1000).toFixed(1);
  for (const { contents } of outputFiles) {
    console.log(
      `${names} from the root, with mitt: ${kilobytes(contents)} kB minified, ${kilobytes(gzipSync(contents))} kB gzipped`,
    );
  }
}
for (const [load, type] of [
  ["await import('typemux')", 'module'],
  ["require('typemux')", 'commonjs'],
]) {
  const script = `const start = process.hrtime.bigint(); ${String(load)}; console.log(Number(process.hrtime.bigint() - start) / 1e6)`;
  const times = Array.from({ length: 15 }, () =>
    Number(execFileSync(process.execPath, [`--input-type=${String(type)}`, '--eval', script])),
  );
  console.log(`${String(load)}: ${median(times).toFixed(1)} ms`);
}
