import { median } from '../support/statistics.js';
import { subjects } from './subjects.js';
import type { Timing } from './timing.js';
import { createWorkload, EVENTS } from './workload.js';

// Measures one subject on one shape, in a process of its own, and prints nanoseconds for each event.
const [name = '', classes, handlers, kind] = process.argv.slice(2);
const workload = createWorkload(Number(classes), Number(handlers), kind === 'async');
const pass = await subjects[name]?.(workload);
let passes = 0;

async function sample(ms: number): Promise<number> {
  const [start, before] = [performance.now(), passes];
  let elapsed = 0;
  for (; elapsed < ms; elapsed = performance.now() - start) {
    const result = pass?.();
    if (result instanceof Promise) await result;
    passes++;
  }
  return (elapsed * 1e6) / ((passes - before) * EVENTS);
}

for (let i = 0; i < 10; i++) await sample(30);
const samples = [];
for (let i = 0; i < 30; i++) samples.push(await sample(5));
workload.check(passes);
console.log(JSON.stringify({ median: median(samples), fastest: Math.min(...samples) } satisfies Timing));
