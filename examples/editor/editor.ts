import { StoppableEvent, type TypeMux } from 'typemux';
import type { EventLoop, Sources } from 'typemux/runtime';

/** What a plugin gets. */
export interface Editor {
  mux: TypeMux;
  loop: EventLoop;
  sources: Sources;
}

export class Text {
  readonly lines: string[] = [];
}

/** Goes from handler to handler until one stops it. */
export class LineTyped extends StoppableEvent {
  constructor(readonly line: string) {
    super();
  }
}

export class BeforeEdit extends StoppableEvent {}
export class Edited {}
export class Render {}

export function onCommand({ mux }: Editor, command: string, run: () => void): void {
  mux.on(LineTyped, (event) => {
    if (event.line !== command) return;
    event.stop();
    run();
  });
}

/** `:p` prints and `:q` quits. A line that no command takes is appended. */
export function editing(editor: Editor): void {
  const { mux, loop } = editor;
  const { lines } = loop.state(Text);
  onCommand(editor, ':p', () => lines.forEach((line, i) => console.log(`${i + 1} ${line}`)));
  onCommand(editor, ':q', () => loop.exit());

  async function append({ line }: LineTyped): Promise<void> {
    // Straight to the mux, not through the loop's queue: the result is needed now.
    const edit = new BeforeEdit();
    await mux.publishAsync(edit);
    if (edit.stopped) {
      console.log(`refused: ${String(edit.stopReason)}`);
      return;
    }
    lines.push(line);
    mux.publish(new Edited());
  }
  mux.on(LineTyped, append, { priority: -1 });
}
