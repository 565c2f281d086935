import 'reflect-metadata';
import { after, before, beforeEach, describe, test } from 'node:test';
import {
  ClsPluginTransactional,
  Propagation,
  Transactional,
  TransactionHost,
} from '@nestjs-cls/transactional';
import { TransactionalAdapterPrisma } from '@nestjs-cls/transactional-adapter-prisma';
import { TransactionalAdapterTypeOrm } from '@nestjs-cls/transactional-adapter-typeorm';
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { PrismaPg } from '@prisma/adapter-pg';
import { expect } from 'expect';
import { ClsModule, ClsService } from 'nestjs-cls';
import { PgBoss } from 'pg-boss';
import { publish, setDefaultPublisher, TypeMux } from 'typemux';
import { EventRegistry } from 'typemux/cloudevents';
import { On } from 'typemux/decorators';
import { ConsumerGroup, TypeMuxModule, withEvents } from 'typemux/nest';
import { createOutbox } from 'typemux/outbox';
import { DataSource } from 'typeorm';
import { gate, turn } from '../../support/async.js';
import { PrismaClient } from '../generated/client.js';

const url = process.env.DATABASE_URL;
const boom = new Error('boom');
const fail = () => Promise.reject(boom);
const ignoreBoom = (error) => expect(error).toBe(boom);

class Wrote {
  constructor(readonly n) {}
}
class Requested extends Wrote {}

const orms = {
  async Prisma() {
    const db = new PrismaClient({ adapter: new PrismaPg({ connectionString: url }) });
    const adapter = new TransactionalAdapterPrisma({ prismaInjectionToken: 'DB', sqlFlavor: 'postgresql' });
    return { db, adapter, run: (tx, text) => tx.$executeRawUnsafe(text), close: () => db.$disconnect() };
  },
  async TypeORM() {
    const db = await new DataSource({ type: 'postgres', url }).initialize();
    return {
      db,
      adapter: new TransactionalAdapterTypeOrm({ dataSourceToken: 'DB' }),
      run: (tx, text) => tx.query(text),
      close: () => db.destroy(),
    };
  },
};

for (const [name, open] of Object.entries(orms)) {
  describe(name, () => {
    let orm, boss, outbox, app, host, onRequested;
    const [inMemory, fromOutbox, sawTransaction, errors] = [[], [], [], []];
    const rows = async (text) => (await boss.getDb().executeSql(text)).rows;
    const sorted = (numbers) => [...numbers].sort();
    const write = (n) =>
      orm.run(host.tx, `insert into items values (${n})`).then(() => publish(new Wrote(n)));

    class Service {}
    for (const propagation of Object.values(Propagation)) {
      const descriptor = { value: (work) => work() };
      Transactional(propagation)(Service.prototype, propagation, descriptor);
      Object.defineProperty(Service.prototype, propagation, descriptor);
    }
    const service = new Service();

    @Injectable()
    class Local {
      @On(Wrote)
      note(event) {
        if (event instanceof Requested) return;
        inMemory.push(event.n);
        sawTransaction.push(host.isTransactionActive());
      }
    }
    @ConsumerGroup('audit', { types: [Wrote] })
    class Audit {
      @On(Wrote)
      note(event) {
        if (!(event instanceof Requested)) fromOutbox.push(event.n);
      }
    }
    @ConsumerGroup('shipping', { inbox: true, retries: 0 })
    class Shipping {
      @On(Requested)
      @Transactional()
      ship(event) {
        return onRequested(event);
      }
    }
    @ConsumerGroup('shipping')
    class Checks {
      @On(Requested, { priority: -1 })
      check({ n }) {
        if (n === 9) throw boom;
      }
    }

    async function expectOutcome(numbers) {
      await app.get(TypeMux).drain();
      await outbox.idle();
      const stored = (await rows('select n from items')).map(({ n }) => n);
      expect({ stored: sorted(stored), inMemory: sorted(inMemory), fromOutbox: sorted(fromOutbox) }).toEqual({
        stored: numbers,
        inMemory: numbers,
        fromOutbox: numbers,
      });
      expect(sawTransaction).not.toContain(true);
    }

    before(async () => {
      orm = await open();
      boss = await new PgBoss({
        connectionString: url,
        schema: `jobs_${name}_${process.env.NEST_VERSION}`.toLowerCase(),
        supervise: false,
        schedule: false,
      }).start();
      outbox = createOutbox({
        boss,
        registry: new EventRegistry({ source: '/t' })
          .add(Wrote, { type: 'wrote' })
          .add(Requested, { type: 'requested' }),
      });
      await rows('create table if not exists items (n int)');
      class Database {}
      Module({
        providers: [
          { provide: 'DB', useValue: orm.db },
          { provide: 'closer', useValue: { onModuleDestroy: () => orm.close() } },
        ],
        exports: ['DB'],
      })(Database);
      class App {}
      Module({
        imports: [
          ClsModule.forRoot({
            plugins: [new ClsPluginTransactional({ imports: [Database], adapter: withEvents(orm.adapter) })],
          }),
          TypeMuxModule.forRootAsync({ useFactory: () => ({ outbox }) }),
        ],
        providers: [Local, Audit, Shipping, Checks],
      })(App);
      app = await NestFactory.createApplicationContext(App, { logger: false, abortOnError: false });
      app.get(TypeMux).notices.on('error', ({ error }) => errors.push(error));
      host = app.get(TransactionHost);
    });
    beforeEach(async () => {
      await rows('truncate items');
      for (const list of [inMemory, fromOutbox, sawTransaction, errors]) list.length = 0;
    });
    after(() => app.close().then(() => boss.stop()));

    // For each mode: the rows that remain alone, alone when it fails, when the outer transaction then fails, and
    // when it fails inside an outer transaction that commits. The outer one writes 1, and the method under test 2.
    const modes = {
      Required: [[2], [], [], [1, 2]],
      RequiresNew: [[2], [], [2], [1]],
      Nested: [[2], [], [], [1]],
      Supports: [[2], [2], [], [1, 2]],
      NotSupported: [[2], [2], [2], [1, 2]],
      Mandatory: [[], [], [], [1, 2]],
      Never: [[2], [2], [], [1]],
    };
    for (const [mode, outcomes] of Object.entries(modes)) {
      const call = async (finish?) => service[Propagation[mode]](() => write(2).then(finish));
      const inOuter = (work) => service[Propagation.Required](() => write(1).then(work));
      const scenarios = {
        alone: () => call(),
        'alone, failing': () => call(fail),
        'in an outer transaction that fails': () => inOuter(() => call().then(fail)),
        'failing in an outer transaction that commits': () => inOuter(() => call(fail).catch(() => {})),
      };
      Object.entries(scenarios).forEach(([scenario, run], i) => {
        test(`${mode}, ${scenario}`, () =>
          run()
            .catch(() => {})
            .then(() => expectOutcome(outcomes[i])));
      });
    }

    test('nested siblings take turns, and a swallowed SQL error is no commit', async () => {
      const nested = (n) =>
        service[Propagation.Nested](() =>
          write(n)
            .then(turn)
            .then(n === 2 ? fail : undefined),
        );
      await service[Propagation.Required](() => Promise.allSettled([1, 2, 3].map(nested)));
      const swallowing = service[Propagation.Required](() =>
        write(4).then(() => orm.run(host.tx, 'select 1 / 0').catch(() => {})),
      );
      await expect(swallowing).rejects.toThrow(/aborted/);
      await expectOutcome([1, 3]);
    });

    test("an inbox handler's @Transactional() joins the inbox, and its events reach the application", async () => {
      onRequested = async ({ n }) => {
        await write(n);
        await service[Propagation.Nested](() => write(5).then(fail)).catch(ignoreBoom);
      };
      const repeated = new Requested(1);
      await service[Propagation.Required](async () =>
        [repeated, repeated, new Requested(9)].forEach(publish),
      );
      await expectOutcome([1]);
      expect(errors).toEqual([boom]);
    });

    test('a strict proxy provider stores events in the outbox, and cannot serve an inbox', async (t) => {
      const start = (providers) => {
        class Tenants {}
        const adapter = withEvents(orm.adapter);
        Module({
          imports: [
            ClsModule.forRoot({
              plugins: [new ClsPluginTransactional({ connectionName: 'tenant', adapter })],
            }),
            ClsModule.forFeatureAsync({
              global: true,
              provide: 'DB',
              strict: true,
              useFactory: () => orm.db,
            }),
            TypeMuxModule.forRoot({ outbox }),
          ],
          providers,
        })(Tenants);
        return NestFactory.createApplicationContext(Tenants, { logger: false, abortOnError: false });
      };
      const tenants = await start([Local]);
      const [cls, tenantHost] = [tenants.get(ClsService), TransactionHost.getInstance('tenant')];
      const writeAsTenant = (n, finish?) =>
        tenantHost.withTransaction(() =>
          orm
            .run(tenantHost.tx, `insert into items values (${n})`)
            .then(() => publish(new Wrote(n)))
            .then(finish),
        );
      await cls.run(async () => {
        await cls.proxy.resolve();
        await writeAsTenant(1);
        await writeAsTenant(2, fail).catch(ignoreBoom);
      });
      await tenants.close();
      await expectOutcome([1]);

      // An application that fails to start stays the default publisher.
      t.after(() => setDefaultPublisher(app.get(TypeMux)));
      await expect(start([Shipping])).rejects.toThrow(
        /inbox: true.*proxy provider.*inbox: \{ transaction \}/,
      );
    });

    test('close waits for a running delivery, whose database is still open', async () => {
      const [started, closing] = [gate(), gate()];
      onRequested = ({ n }) => (started.open(), closing.opened.then(turn).then(() => write(n)));
      publish(new Requested(1));
      await started.opened;
      await Promise.all([app.close(), closing.open()]);
      expect({ rows: await rows('select n from items'), inMemory, errors }).toEqual({
        rows: [{ n: 1 }],
        inMemory: [1],
        errors: [],
      });
      app = { close: async () => {} };
    });
  });
}
