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
    stdout: 'words: 1\nwords: 3\nrefused: the text is read-only\nwords: 4\n1 old\n2 one two\n3 three\n',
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

test('a failed save is an error, and so is an unknown option; --help prints the usage', async () => {
  const [failed, unknown, help] = await Promise.all(
    [join(folder, 'missing/notes.txt'), '--nope', '--help'].map((argument) =>
      run(process.execPath, [...editor, argument], { input: 'one\n' }),
    ),
  );
  expect({ failed: failed.code, unknown: unknown.code, help: help.code }).toEqual({
    failed: 1,
    unknown: 2,
    help: 0,
  });
  expect({ failed: failed.stderr, help: help.stdout }).toEqual({
    failed: expect.stringMatching(/^save failed: ENOENT/),
    help: expect.stringMatching(/^Usage/),
  });
  expect(failed.stderr + unknown.stderr + help.stderr).not.toMatch(/^\s+at /m);
});

// On Windows, a signal to another process ends it at once.
(process.platform === 'win32' ? test.skip : test)('Ctrl-C saves the last line', async () => {
  const path = join(folder, 'interrupted.txt');
  const child = spawn(process.execPath, [...editor, path], { cwd: root });
  child.stdin.write('last line\n');
  await once(child.stdout, 'data');
  child.kill('SIGINT');
  expect({ exit: await once(child, 'exit'), saved: readFileSync(path, 'utf8') }).toEqual({
    exit: [0, null],
    saved: 'last line\n',
  });
});
