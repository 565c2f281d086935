import { createHash, randomUUID } from 'node:crypto';
import { link, mkdir, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { codeOf } from '../../internal/code-of.js';

/** A name that every file system takes as it is. Windows reserves `con`, `nul` and the like, with any extension. */
const PORTABLE = /^(?!(?:con|prn|aux|nul|com\d|lpt\d)(?:\.|$))[a-z0-9][a-z0-9._-]{0,99}$/;

/** Different types get different names, also where the file system ignores case. */
export function fileNameOf(type: string, version: number): string {
  if (PORTABLE.test(type)) return `${type}.v${version}.json`;
  const readable = type
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, '_')
    .slice(0, 60);
  return `${readable}+${createHash('sha256').update(type).digest('hex').slice(0, 16)}.v${version}.json`;
}

/** Leaves out the folder's other files, such as a README. */
export async function listKeptFiles(folder: string): Promise<string[]> {
  try {
    return (await readdir(folder)).filter((name) => /^[^.].*\.v\d+\.json$/.test(name)).sort();
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return [];
    throw error;
  }
}

export async function readKeptFile(path: string): Promise<unknown> {
  // Some editors add a byte order mark.
  return JSON.parse((await readFile(path, 'utf8')).replace(/^\uFEFF/, ''));
}

/** Never replaces a file. Returns false if another test worker has written it first. */
export async function writeKeptFile(path: string, event: object): Promise<boolean> {
  const text = `${JSON.stringify(event, undefined, 2)}\n`;
  const draft = join(dirname(path), `.${randomUUID()}.tmp`);
  await mkdir(dirname(path), { recursive: true });
  try {
    // Through a link, so that no other worker reads a half-written file. Some file systems have no links.
    await writeFile(draft, text);
    await link(draft, path).catch(() => writeFile(path, text, { flag: 'wx' }));
    return true;
  } catch (error) {
    if (codeOf(error) === 'EEXIST') return false;
    throw error;
  } finally {
    await rm(draft, { force: true });
  }
}
