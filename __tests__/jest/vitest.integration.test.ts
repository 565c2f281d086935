import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { output, root } from '../support/process.js';

test("Vitest's asymmetric matchers give the same verdicts", async () => {
  const folder = mkdtempSync(join(tmpdir(), 'typemux-vitest-'));
  const pathOf = (path) => JSON.stringify(join(root, path));
  writeFileSync(
    join(folder, 'vitest.config.mjs'),
    `export default { resolve: { alias: { typemux: ${pathOf('src/index.ts')} } }, test: { globals: true } };`,
  );
  writeFileSync(
    join(folder, 'verdicts.spec.mjs'),
    `import { Recorder } from 'typemux';
    import ${pathOf('src/jest/index.ts')};
    import { hiding, matchersOf, Paid, showing, verdictOf } from ${pathOf('__tests__/jest/values.ts')};
    const layers = { bare: [(value) => value, (value) => value], ...matchersOf(expect) };
    test.each(Object.entries({ ...showing, ...hiding }))('%s', (name, create) => {
      for (const [layer, [published, expected]] of Object.entries(layers)) {
        const recorder = new Recorder();
        recorder.publish(new Paid(published(create(1))));
        const verdicts = [1, 2].map((n) =>
          verdictOf(() => expect(recorder), (each) => each.toHavePublished(Paid, { value: expected(create(n)) })));
        expect(verdicts, layer).toEqual(name in showing ? ['equal', 'different'] : ['unknown', 'unknown']);
      }
    });`,
  );
  try {
    const vitest = join(root, '__tests__/node_modules/vitest/vitest.mjs');
    const report = JSON.parse(
      await output(process.execPath, [vitest, 'run', '--reporter=json'], { cwd: folder }),
    );
    expect(report.numPassedTests).toBeGreaterThan(50);
  } finally {
    rmSync(folder, { recursive: true });
  }
});
