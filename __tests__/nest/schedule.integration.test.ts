import 'reflect-metadata';
import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, test } from '@jest/globals';
import { ClsPluginTransactional, TransactionHost } from '@nestjs-cls/transactional';
import { Global, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClsModule } from 'nestjs-cls';
import { publish, Recorder, TypeMux } from 'typemux';
import { On } from 'typemux/decorators';
import { BeforeCommit, ConsumerGroup, TypeMuxModule, withEvents } from 'typemux/nest';
import { deliveryOf } from 'typemux/outbox';
import { createTestOutbox } from 'typemux/testing';
import { boom, fail, ignore, Noted, sorted } from '../bus/setup.js';
import { databases } from '../libraries/databases.js';
import { useServices } from '../outbox/services.js';
import { newRegistry, Placed } from '../outbox/setup.js';
import { cancel, plan } from '../schedule/setup.js';
import { noticesOf } from '../support/observe.js';
import { adapterFor } from './adapters.js';

const { startService, newDatabase, onCleanup } = useServices();
const typeorm = Object.keys(databases).find((name) => name.startsWith('TypeORM'));

function decorated(type, ...decorators) {
  for (const decorate of decorators) decorate(type);
  return type;
}

function handler(type, decorator, handle) {
  class Provider {
    handle(event) {
      return handle(event);
    }
  }
  On(type)(Provider.prototype, 'handle', Object.getOwnPropertyDescriptor(Provider.prototype, 'handle'));
  return decorated(Provider, decorator);
}

describe.each(['PostgreSQL', 'the test outbox'])('in NestJS, on %s', (backend) => {
  async function start({ first = [], providers = [] } = {}) {
    const url = await newDatabase();
    const database = await databases[typeorm](url, 10);
    onCleanup(() => database.close());
    const outbox =
      backend === 'PostgreSQL'
        ? (await startService({ url })).outbox
        : createTestOutbox({ registry: newRegistry() });
    const [tenant, got] = [new AsyncLocalStorage(), []];
    const adapter = withEvents(adapterFor({ library: 'TypeORM' }, 'DB'));
    const record = ({ n }) => void got.push([n, tenant.getStore()].join(' ').trim());
    const App = decorated(
      class {},
      Module({
        imports: [
          ...first,
          decorated(
            class Database {},
            Global(),
            Module({ providers: [{ provide: 'DB', useFactory: () => database.db }], exports: ['DB'] }),
          ),
          ClsModule.forRoot({ global: true, plugins: [new ClsPluginTransactional({ adapter })] }),
          TypeMuxModule.forRoot({ outbox, context: { tenantid: tenant } }),
        ],
        providers: [handler(Placed, ConsumerGroup('mail'), record), ...providers],
      }),
    );
    const app = await NestFactory.createApplicationContext(App, { logger: false, abortOnError: false });
    onCleanup(() => app.close());
    const transact = (work) => app.get(TransactionHost).withTransaction(async () => work());
    return {
      mux: app.get(TypeMux),
      tenant,
      transact,
      delivered: () => outbox.idle().then(() => sorted(got)),
    };
  }

  test('a call shares the fate of a transactional method, is stored once, and has its context', async () => {
    const { mux, tenant, transact, delivered } = await start({
      providers: [handler(Noted, BeforeCommit(), ({ n }) => plan(n, 0))],
    });
    const recorder = Recorder.attach(mux);
    await transact(() => tenant.run('acme', () => (plan(1, 0, { key: undefined }), publish(new Noted(2)))));
    await transact(() => (plan(3, 0), publish(new Noted(4)), fail())).catch(ignore);
    await transact(() => (plan(5, 0), cancel(5)));
    expect(await delivered()).toEqual(['1 acme', '2 acme']);
    expect(recorder.scheduled.map(({ event }) => event.n)).toEqual([1, 2, 5]);
  });

  test('a start-up hook schedules outside a transaction, and an inbox schedules its next run', async () => {
    class Seed {
      onModuleInit() {
        plan(1, 0);
      }
    }
    const next = (event) => {
      const { attempt } = deliveryOf(event);
      if (event.n === 1) plan(10 + attempt, 0);
      if (event.n === 1 && attempt === 1) throw boom;
    };
    const { mux, delivered } = await start({
      providers: [Seed, handler(Placed, ConsumerGroup('runs', { inbox: true, retryDelaySeconds: 0 }), next)],
    });
    const errors = noticesOf(mux, 'error');
    expect(await delivered()).toEqual(['1', '12']);
    expect(errors.map(({ error }) => error)).toEqual([boom]);
  });

  test('a hook that runs before the module has started gets an error with the remedy', async () => {
    class Early {
      onModuleInit() {
        plan(1, 0);
      }
    }
    const first = [decorated(class First {}, Global(), Module({ providers: [Early] }))];
    await expect(start({ first })).rejects.toThrow('call it after that module has started');
  });
});
