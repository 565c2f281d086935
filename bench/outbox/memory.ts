import { drain, openSubjects } from './subjects.js';

// Drains a backlog in a process of its own, and prints the most live heap that it saw, in bytes.
const [url = '', backlog] = process.argv.slice(2);
const { typemux, close } = await openSubjects(url);
let peak = 0;
await drain(typemux, Number(backlog), {
  each(seen) {
    if (seen % (Number(backlog) / 20) !== 0) return;
    gc?.();
    peak = Math.max(peak, process.memoryUsage().heapUsed);
  },
});
await close();
console.log(peak);
