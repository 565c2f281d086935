import 'reflect-metadata';
import { expect, test } from '@jest/globals';
import { ClsPluginTransactional, Propagation, TransactionHost } from '@nestjs-cls/transactional';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClsModule, ClsService } from 'nestjs-cls';
import { publish, TypeMux } from 'typemux';
import { TypeMuxModule, withEvents } from 'typemux/nest';
import { describeEachCombination } from '../libraries/each-combination.js';
import { Wrote } from '../libraries/promise/run-program.js';
import { adapterFor, suitsAdapter } from './adapters.js';

const boom = new Error('boom');
const fail = () => Promise.reject(boom);
const ignoreBoom = (error) => expect(error).toBe(boom);

/** Runs `body` with an application whose connection is a proxy provider. Gives each tenant's rows, and the events. */
async function outcomeOf(combination, open, strict, body) {
  const databases = { a: await open(), b: await open() };
  const plugins = [
    // withEvents meets this host first while it looks for its own.
    new ClsPluginTransactional({ connectionName: 'plain', adapter: adapterFor(combination, 'DB') }),
    new ClsPluginTransactional({ adapter: withEvents(adapterFor(combination, 'DB')) }),
  ];
  class App {}
  Module({
    imports: [
      ClsModule.forRoot({ global: true, plugins }),
      ClsModule.forFeatureAsync({
        global: true,
        provide: 'DB',
        strict,
        inject: [ClsService],
        useFactory: (cls) => databases[cls.get('tenant')].db,
      }),
      TypeMuxModule.forRoot(),
    ],
  })(App);
  const app = await NestFactory.createApplicationContext(App, { logger: false, abortOnError: false });
  const [cls, host, events] = [app.get(ClsService), app.get(TransactionHost), []];
  app.get(TypeMux).on(Wrote, ({ n }) => void events.push(n));
  const asTenant = (tenant, work) =>
    cls.runWith({ tenant }, () => cls.proxy.resolve().then(() => host.withTransaction(work)));
  const write = async (n) => {
    await databases[cls.get('tenant')].run(host.tx, `insert into items values (${n})`);
    publish(new Wrote(n));
  };
  await body({ asTenant, write, host }).finally(() => app.close());
  return { a: await databases.a.takeRows(), b: await databases.b.takeRows(), events: events.sort() };
}

describeEachCombination((combination, open) => {
  test.each([true, false])(
    "events follow the transaction of each tenant's database, through a proxy with strict: %s",
    async (strict) => {
      const outcome = await outcomeOf(combination, open, strict, async ({ asTenant, write, host }) => {
        await Promise.all([
          asTenant('a', async () => {
            await write(1);
            await host.withTransaction(Propagation.Nested, () => write(2).then(fail)).catch(ignoreBoom);
          }),
          asTenant('a', () => write(3).then(fail)).catch(ignoreBoom),
          asTenant('b', () => write(4)),
        ]);
        // One tenant's transaction neither waits for another's, nor shares its fate.
        await asTenant('a', async () => {
          await write(5);
          await asTenant('b', () => write(6));
          throw boom;
        }).catch(ignoreBoom);
      });
      expect(outcome).toEqual({ a: [1], b: [4, 6], events: [1, 4, 6] });
    },
  );
}, suitsAdapter);
