import { writeFile } from 'node:fs/promises';
import { setInterval } from 'node:timers/promises';
import { publishAsync } from 'typemux';
import { onBatch } from 'typemux/runtime';
import { BeforeEdit, Edited, onCommand, Render, Text, type Editor } from './editor.js';

/** A batch: saves once the typing pauses. */
export function autosave({ loop }: Editor, path: string): void {
  const { lines } = loop.state(Text);
  const save = (): Promise<void> => writeFile(path, lines.map((line) => `${line}\n`).join(''));
  onBatch(loop, Edited, save, { quietMs: 500, maxWaitMs: 5000 });
}

/** A veto: `:ro` turns it on and off. */
export function readOnly(editor: Editor): void {
  let locked = false;
  onCommand(editor, ':ro', () => (locked = !locked));
  editor.mux.on(BeforeEdit, (edit) => locked && edit.stop('the text is read-only'));
}

/** State and a render phase: shows the count when it has changed. */
export function wordCount({ mux, loop }: Editor): void {
  let shown = 0;
  mux.on(Render, () => {
    const words = loop.state(Text).lines.join(' ').match(/\S+/g)?.length ?? 0;
    if (words !== shown) console.log(`words: ${words}`);
    shown = words;
  });
}

class Tick {}

/** A source: reminds you to rest. */
export function timer({ mux, sources }: Editor, everyMs: number): void {
  async function tick(signal: AbortSignal): Promise<void> {
    for await (const event of setInterval(everyMs, new Tick(), { signal })) await publishAsync(event);
  }
  sources.add('timer', tick, { description: 'break reminders', start: true });
  mux.on(Tick, () => console.log('time for a break'));
}
