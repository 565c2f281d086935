import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { afterAll, expect, test } from '@jest/globals';
import { until } from '../support/async.js';
import { read } from '../support/manual.js';
import { freePort } from '../support/postgres.js';
import { output, root } from '../support/process.js';

/** Does what the tutorial says, in an empty folder. These tests are steps, and depend on their order. */
export function followTutorial(tarball) {
  const parent = mkdtempSync(join(tmpdir(), 'typemux-tutorial-'));
  const cwd = join(parent, 'shop');
  const [files, children] = [[], []];
  afterAll(() => {
    children.forEach((child) => child.kill('SIGKILL'));
    rmSync(parent, { recursive: true, force: true, maxRetries: 3 });
  });

  test('its commands succeed, and print what it shows', async () => {
    mkdirSync(cwd);
    cpSync(tarball, join(parent, 'typemux', basename(tarball)));
    let printed;
    for (const [, file, language, text] of read('docs/tutorial.md').matchAll(
      /(?:as\s+`([\w.]+)`:\n\n)?```(\w+)\n(.*?)```/gs,
    )) {
      if (language === 'sh')
        printed = await output('sh', ['-ec', text], {
          cwd,
          env: { npm_config_prefer_offline: 'true', npm_config_audit: 'false' },
        });
      else if (language === 'text') expect(printed).toBe(text);
      else writeFileSync(join(cwd, files[files.push(file) - 1]), text);
    }
    expect(files).toHaveLength(7);
  });

  test('its files compile', async () => {
    const options = '--noEmit --strict --skipLibCheck --module nodenext --target es2022 --types node'.split(
      ' ',
    );
    expect(await output(join(root, 'node_modules/.bin/tsc'), [...options, ...files], { cwd })).toBe('');
  });

  test('an order reaches shipping once, though shipping was down and orders was restarted', async () => {
    const env = {
      ...process.env,
      ORDERS_PORT: String(await freePort()),
      SHIPPING_PORT: String(await freePort()),
    };
    async function start(file) {
      const child = spawn(process.execPath, ['--import=tsx', file], { cwd, env });
      let printed = '';
      children.push(child);
      for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (printed += chunk));
      const untilPrinted = async (text) => {
        await until(() => printed.includes(text) || child.exitCode !== null, {
          what: `${file} to print "${text}"`,
          seconds: 90,
        });
        expect(printed).toContain(text);
      };
      await untilPrinted('listening');
      const stop = async () => {
        child.kill('SIGINT');
        expect(await once(child, 'close')).toEqual([0, null]);
        return printed.split('\n').slice(1, -1);
      };
      return { untilPrinted, stop };
    }

    const first = await start('orders.ts');
    expect((await fetch(`http://127.0.0.1:${env.ORDERS_PORT}/42`, { method: 'POST' })).status).toBe(201);
    await first.untilPrinted('shipping is down, and the event waits');
    expect((await first.stop()).at(-1)).toBe('stopped');
    const shipping = await start('shipping.ts');
    const second = await start('orders.ts');
    await shipping.untilPrinted('packed order 42');
    expect({ orders: await second.stop(), shipping: await shipping.stop() }).toEqual({
      orders: ['stopped'],
      shipping: ['packed order 42', 'stopped'],
    });
  });
}
