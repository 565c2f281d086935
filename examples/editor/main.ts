import { existsSync, readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { parseArgs } from 'node:util';
import { publishAsync, TypeMux } from 'typemux';
import { EventLoop, Sources } from 'typemux/runtime';
import { editing, LineTyped, Render, Text } from './editor.js';
import { autosave, readOnly, timer, wordCount } from './plugins.js';

const USAGE = `Usage: npm run demo:editor -- [FILE] [--break-ms=60000]
Type lines to append them. :p prints, :ro locks, and :q, Ctrl-C or Ctrl-D saves and quits.`;

function fail(error: unknown): never {
  console.error(`${(error as Error).message}\n${USAGE}`);
  process.exit(2);
}

function readArguments(): { path: string | undefined; saved: string; breakMs: number } {
  try {
    const options = {
      'break-ms': { type: 'string', default: '60000' },
      help: { type: 'boolean', short: 'h' },
    } as const;
    const { values, positionals } = parseArgs({ options, allowPositionals: true });
    if (values.help) {
      console.log(USAGE);
      process.exit(0);
    }
    if (!/^[1-9]\d{0,8}$/.test(values['break-ms']))
      throw new Error('--break-ms must be a whole number from 1.');
    const [path] = positionals;
    return {
      path,
      saved: path && existsSync(path) ? readFileSync(path, 'utf8') : '',
      breakMs: Number(values['break-ms']),
    };
  } catch (error) {
    fail(error);
  }
}

const { path, saved, breakMs } = readArguments();
const mux = new TypeMux();
const loop = new EventLoop(mux, { phases: [Render] });
const editor = { mux, loop, sources: new Sources(loop) };
// Dropping a tick that is still queued at exit is harmless.
mux.notices.on('dropped', () => undefined);
mux.notices.on('error', ({ error, handlerName }) => {
  console.error(`${handlerName} failed: ${(error as Error).message}`);
  process.exitCode = 1;
});
// Queued, so that the lines before it are appended first. The drain below then saves them.
process.once('SIGINT', () => loop.enqueue(() => loop.exit()));

editing(editor);
readOnly(editor);
wordCount(editor);
timer(editor, breakMs);
if (path) {
  for (const line of saved.match(/.*\r?\n|.+$/g) ?? [])
    loop.state(Text).lines.push(line.replace(/\r?\n/, ''));
  autosave(editor, path);
}

async function keyboard(signal: AbortSignal): Promise<void> {
  for await (const line of createInterface({ input: process.stdin, signal }))
    await publishAsync(new LineTyped(line));
  loop.exit();
}
editor.sources.add('keyboard', keyboard, { start: true });

if (process.stdin.isTTY) console.log(USAGE);
await loop.run();
await mux.drain();
await mux.close();
process.stdin.destroy();
