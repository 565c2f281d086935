import { expect, test } from '@jest/globals';
import { root, runScript } from '../support/process.js';

test('making an empty context does not leave Node tracking the end of every promise', async () => {
  const script = `
    import { createHook } from 'node:async_hooks';
    import { setImmediate } from 'node:timers/promises';
    import { createEmptyContext } from ${JSON.stringify(`${root}/src/internal/empty-context.ts`)};
    let [made, ended] = [[], []];
    createHook({ init: (id) => made.push(id) }).enable();
    function makePromise() {
      void Promise.resolve();
      return made.at(-1);
    }
    await createEmptyContext();
    const untracked = makePromise();
    createHook({ destroy: (id) => ended.push(id) }).enable();
    const tracked = makePromise();
    while (!ended.includes(tracked)) await setImmediate(gc());
    console.log(ended.includes(untracked));`;
  expect(await runScript(script, { flags: ['--expose-gc'] })).toMatchObject({
    stdout: 'false\n',
    stderr: '',
  });
});
