import { existsSync, readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { parseArgs } from 'node:util';
import { publishAsync, TypeMux } from 'typemux';
import { EventLoop, Sources } from 'typemux/runtime';
import { editing, LineTyped, Render, Text } from './editor.js';
import { autosave, readOnly, timer, wordCount } from './plugins.js';

const { values, positionals } = parseArgs({
  options: { 'break-ms': { type: 'string', default: '60000' } },
  allowPositionals: true,
});
const [path] = positionals;

const mux = new TypeMux();
const loop = new EventLoop(mux, { phases: [Render] });
const editor = { mux, loop, sources: new Sources(loop) };
// Dropping a tick that is still queued at exit is harmless.
mux.notices.on('dropped', () => undefined);

editing(editor);
readOnly(editor);
wordCount(editor);
timer(editor, Number(values['break-ms']));
if (path) {
  const saved = existsSync(path) ? readFileSync(path, 'utf8') : '';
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

if (process.stdin.isTTY) console.log('Type lines to append them. :p prints, :ro locks, :q or Ctrl-D quits.');
await loop.run();
await mux.drain();
await mux.close();
process.stdin.destroy();
