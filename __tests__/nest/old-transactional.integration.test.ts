import { createRequire } from 'node:module';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { withEvents } from 'typemux/nest';
import { root } from '../support/process.js';

const require = createRequire(join(root, '__tests__/libraries/nest10/package.json'));

test('withEvents names the version that it needs, beside @nestjs-cls/transactional 3.1', async () => {
  const { ClsPluginTransactional, NoOpTransactionalAdapter } = require('transactional3.1');
  const adapter = withEvents(new NoOpTransactionalAdapter({ tx: {}, disableWarning: true }));
  const plugins = [new ClsPluginTransactional({ adapter })];
  const starting = require('@nestjs/core').NestFactory.createApplicationContext(
    require('nestjs-cls').ClsModule.forRoot({ plugins }),
    { logger: false, abortOnError: false },
  );
  await expect(starting).rejects.toThrow(
    /needs @nestjs-cls\/transactional 3.2 or later.*npm install @nestjs-cls\/transactional@\^3.2.0/,
  );
});
