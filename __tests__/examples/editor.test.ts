import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from '@jest/globals';
import { root, run } from '../support/process.js';

const folder = mkdtempSync(join(tmpdir(), 'typemux-editor-'));
const editor = ['--import=tsx', 'examples/editor/main.ts'];
afterAll(() => rmSync(folder, { recursive: true }));

test('driven through a pipe, it edits, vetoes, counts, saves, and exits at the end of input', async () => {
  const path = join(folder, 'notes.txt');
  writeFileSync(path, 'old\n');
  const input = 'one two\n:ro\nrefused\n:ro\nthree\n:p';
  expect(await run(process.execPath, [...editor, path], { input })).toEqual({
    code: 0,
    stdout: 'words: 3\nrefused: the text is read-only\nwords: 4\n1 old\n2 one two\n3 three\n',
    stderr: '',
  });
  expect(readFileSync(path, 'utf8')).toBe('old\none two\nthree\n');
});

test('its timer ticks, and :q quits while the input is still open', async () => {
  const child = spawn(process.execPath, [...editor, '--break-ms=5'], { cwd: root });
  const [first] = await once(child.stdout, 'data');
  child.stdin.write(':q\n');
  expect(String(first)).toContain('time for a break');
  expect(await once(child, 'exit')).toEqual([0, null]);
});
