import 'reflect-metadata';
import { AsyncLocalStorage } from 'node:async_hooks';
import { get } from 'node:http';
import { afterEach, beforeEach, describe, mock, test } from 'node:test';
import { ClsPluginTransactional, Propagation, TransactionHost } from '@nestjs-cls/transactional';
import { TransactionalAdapterTypeOrm } from '@nestjs-cls/transactional-adapter-typeorm';
import { Controller, Get, Global, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { Test } from '@nestjs/testing';
import { expect } from 'expect';
import { ClsModule, ClsServiceManager } from 'nestjs-cls';
import { PgBoss } from 'pg-boss';
import { currentPublisher, publish, publishAsync, Recorder, TypeMux, unitOfWork } from 'typemux';
import { EventRegistry } from 'typemux/cloudevents';
import { On } from 'typemux/decorators';
import { BeforeCommit, ConsumerGroup, TypeMuxModule, withEvents } from 'typemux/nest';
import { createOutbox } from 'typemux/outbox';
import { typeormTransaction } from 'typemux/transactions';
import { DataSource } from 'typeorm';
import { gate, isPending, turn, until } from '../../support/async.js';

// What the module has from the bus: @BeforeCommit(), context, early events and the wait for open units.

const url = process.env.DATABASE_URL;
const quiet = { logger: false, abortOnError: false };
const boom = new Error('boom');
const fail = () => Promise.reject(boom);
const ignore = () => {};

class Wrote {
  constructor(readonly n) {}
}
class Noted {
  constructor(readonly n) {}
}

const registry = new EventRegistry({ source: '/t' }).add(Wrote, { type: 'wrote' });
const host = () => TransactionHost.getInstance();
const insert = (n) => host().tx.query('insert into items values ($1)', [n]);
const write = (n) => insert(n).then(() => publish(new Wrote(n)));
const moduleOf = (metadata) => {
  class Feature {}
  Module(metadata)(Feature);
  return Feature;
};
const globalModule = (metadata) => {
  const type = moduleOf(metadata);
  Global()(type);
  return type;
};

let db, boss, outbox, app, seen;
let schemas = 0;
const rows = async () =>
  (await boss.getDb().executeSql('select n from items order by n')).rows.map(({ n }) => n);

beforeEach(async () => {
  db = await new DataSource({ type: 'postgres', url }).initialize();
  await db.query('drop table if exists items; create table items (n int)');
  const schema = `bus_${process.env.NEST_VERSION}_${++schemas}`;
  boss = await new PgBoss({ connectionString: url, schema, supervise: false, schedule: false }).start();
  outbox = createOutbox({ boss, registry });
  seen = { before: [], after: [], group: [] };
});
afterEach(async () => {
  await app?.close();
  app = undefined;
  await boss.stop();
  if (db.isInitialized) await db.destroy();
});

function appModule({ first = [], providers = [], controllers = [], ...options } = {}) {
  const database = moduleOf({ providers: [{ provide: 'DB', useValue: db }], exports: ['DB'] });
  const adapter = withEvents(new TransactionalAdapterTypeOrm({ dataSourceToken: 'DB' }));
  const plugins = [new ClsPluginTransactional({ imports: [database], adapter })];
  return moduleOf({
    imports: [...first, ClsModule.forRoot({ plugins }), TypeMuxModule.forRoot({ outbox, ...options })],
    providers,
    controllers,
  });
}

const start = async (settings) =>
  (app = await NestFactory.createApplicationContext(appModule(settings), quiet));

/** Providers with a handler of each kind, which note what `read` gives. */
function watchers(read = ({ n }) => n, groupOptions?) {
  class Local {
    @On(Wrote)
    @BeforeCommit()
    before(event) {
      seen.before.push(read(event));
    }

    @On(Wrote)
    after(event) {
      seen.after.push(read(event));
    }
  }
  @ConsumerGroup('watch', groupOptions)
  class Remote {
    @On(Wrote)
    note(event) {
      seen.group.push(read(event));
    }
  }
  return [Local, Remote];
}

async function outcome() {
  await app.get(TypeMux).drain();
  await outbox.idle();
  return { ...seen, group: seen.group.toSorted() };
}
const everywhere = (...values) => ({ before: values, after: values, group: values.toSorted() });

describe('@BeforeCommit()', () => {
  @BeforeCommit()
  class Wallets {
    @On(Wrote)
    async create({ n }) {
      await host().withTransaction(Propagation.Mandatory, () => insert(n * 10));
      publish(new Noted(n));
      if (n === 9) throw boom;
    }
  }
  class Inherited extends Wallets {}

  test('runs once, in the transaction of a method, of a plain unit, or of its own', async () => {
    await start({ providers: [Inherited, ...watchers()] });
    const recorder = Recorder.attach(app.get(TypeMux));
    await host().withTransaction(() => write(1));
    await unitOfWork(() => publish(new Wrote(2)), { transaction: typeormTransaction(db) });
    await publishAsync(new Wrote(3));
    publish(new Wrote(4));
    expect({
      ...(await outcome()),
      rows: await rows(),
      noted: recorder.ofType(Noted).map(({ n }) => n),
    }).toEqual({
      ...everywhere(1, 2, 3, 4),
      rows: [1, 10, 20, 30, 40],
      noted: [1, 2, 3, 4],
    });
  });

  test('rolls back when it fails, and follows a savepoint and a new transaction', async () => {
    await start({ providers: [Wallets, ...watchers()] });
    const recorder = Recorder.attach(app.get(TypeMux));
    await expect(host().withTransaction(() => write(9))).rejects.toBe(boom);
    await expect(publishAsync(new Wrote(9))).rejects.toBe(boom);
    await host().withTransaction(() =>
      expect(host().withTransaction(Propagation.Nested, () => write(9)))
        .rejects.toBe(boom)
        .then(() => write(1)),
    );
    await host()
      .withTransaction(() =>
        host()
          .withTransaction(Propagation.RequiresNew, () => write(2))
          .then(fail),
      )
      .catch(ignore);
    expect({
      ...(await outcome()),
      rows: await rows(),
      noted: recorder.ofType(Noted).map(({ n }) => n),
    }).toEqual({
      ...everywhere(1, 2),
      rows: [1, 2, 10, 20],
      noted: [1, 2],
    });
  });

  test('has a mux that configure gets, if a provider uses it', async () => {
    const muxesWith = async (providers) => {
      const muxes = [];
      await (await start({ providers, configure: (mux) => muxes.push(mux) })).close();
      return muxes.length;
    };
    expect([await muxesWith([]), await muxesWith([Wallets])]).toEqual([1, 2]);
    app = undefined;
  });

  test('fails the start-up without @On, or on a whole group, and gives the default publisher back', async () => {
    class Forgetful {
      @BeforeCommit()
      create() {}
    }
    @ConsumerGroup('mail')
    class Both extends Wallets {}
    await expect(start({ providers: [Forgetful] })).rejects.toThrow(
      'Forgetful.create has @BeforeCommit(), but no @On',
    );
    await expect(start({ providers: [Both] })).rejects.toThrow('no @On method without @BeforeCommit()');
    expect(() => BeforeCommit(Wallets)).toThrow('with its parentheses');
    expect(currentPublisher()).toBeUndefined();
  });
});

describe('context', () => {
  const cls = ClsServiceManager.getClsService();
  const tenantid = {
    getStore: () => cls.get('tenantid'),
    run: (value, fn) => cls.run(() => (cls.set('tenantid', value), fn())),
  };

  test('follows each event from ClsService to every kind of handler', async () => {
    const read = ({ n }) => `${n} ${cls.get('tenantid')} ${host().isTransactionActive()}`;
    await start({ context: { tenantid }, providers: watchers(read, { inbox: true }) });
    await tenantid.run('admin', () =>
      host().withTransaction(async () => {
        await tenantid.run('acme', () => write(1));
        await tenantid.run(undefined, () => write(2));
      }),
    );
    await tenantid.run('other', () => publishAsync(new Wrote(3)));
    const inTransaction = (isIn) => ['1 acme', '2 undefined', '3 other'].map((text) => `${text} ${isIn}`);
    expect(await outcome()).toEqual({
      before: inTransaction(true),
      after: inTransaction(false),
      group: inTransaction(true),
    });
  });

  test('is checked at once', () => {
    expect(() => TypeMuxModule.forRoot({ context: { tenantId: tenantid } })).toThrow('lower-case');
  });
});

describe('early events', () => {
  test("reach every kind of handler once, in order and with their context, on a group's first start", async () => {
    const tenant = new AsyncLocalStorage();
    const seeder = (n, send) => ({
      provide: `seeder ${n}`,
      useValue: { onModuleInit: () => tenant.run(`t${n}`, send, new Wrote(n)) },
    });
    await start({
      context: { tenantid: tenant },
      first: [
        globalModule({ providers: [seeder(1, publish)] }),
        globalModule({ providers: [seeder(2, publishAsync)] }),
      ],
      providers: [seeder(3, publishAsync), ...watchers(({ n }) => `${n} ${tenant.getStore()}`)],
    });
    const { before, after, group } = await outcome();
    // The order of the two global modules is Nest's.
    expect({ early: after.slice(0, 2).sort(), before, after, group }).toEqual({
      early: ['1 t1', '2 t2'],
      ...everywhere(...after.slice(0, 2), '3 t3'),
    });
  });

  test('that a transaction has stored are not stored again', async () => {
    await (await start({ providers: watchers() })).close();
    const seeder = { onModuleInit: () => host().withTransaction(() => write(1)) };
    await start({
      first: [globalModule({ providers: [{ provide: 'seeder', useValue: seeder }] })],
      providers: watchers(),
    });
    expect(await outcome()).toEqual(everywhere(1));
  });

  test("that a transaction could not store on a group's first start reach the group", async () => {
    const warnings = [];
    const emitWarning = mock.method(process, 'emitWarning', (_, { code }) => warnings.push(code));
    const seeder = { onModuleInit: () => host().withTransaction(() => write(1)) };
    await start({
      first: [globalModule({ providers: [{ provide: 'seeder', useValue: seeder }] })],
      providers: watchers(),
    });
    emitWarning.mock.restore();
    expect({ ...(await outcome()), others: warnings.filter((code) => code !== 'TYPEMUX_UNROUTED') }).toEqual({
      ...everywhere(1),
      others: [],
    });
  });

  test('of a provider that injects the mux are held, although the options come later', async () => {
    const made = gate();
    const useFactory = (mux) => (mux.publish(new Wrote(1)), publish(new Wrote(2)), made.open(), {});
    app = await NestFactory.createApplicationContext(
      moduleOf({
        imports: [TypeMuxModule.forRootAsync({ useFactory: () => made.opened.then(() => ({ outbox })) })],
        providers: [{ provide: 'seeder', inject: [TypeMux], useFactory }, ...watchers()],
      }),
      quiet,
    );
    expect(await outcome()).toEqual(everywhere(1, 2));
  });

  test('are replayed in their async context, and reach the other handlers if @BeforeCommit() fails', async () => {
    const [request, errors] = [new AsyncLocalStorage(), []];
    class Refusing {
      @On(Wrote)
      @BeforeCommit()
      check() {
        throw new Error(request.getStore());
      }
    }
    app = await Test.createTestingModule({
      imports: [appModule({ providers: [Refusing, ...watchers()] })],
    }).compile();
    app.get(TypeMux).notices.on('error', ({ error }) => errors.push(error.message));
    request.run('seeding', () => publish(new Wrote(1)));
    await app.init();
    expect({ after: (await outcome()).after, errors }).toEqual({ after: [1], errors: ['seeding'] });
  });

  test('reach a Recorder at once and only once, in a testing module that starts later', async () => {
    app = await Test.createTestingModule({ imports: [appModule({ providers: watchers() })] }).compile();
    const recorder = Recorder.attach(app.get(TypeMux));
    publish(new Wrote(1));
    const beforeInit = recorder.events.length;
    await app.init();
    expect({ ...(await outcome()), beforeInit, recorded: recorder.events.length }).toEqual({
      ...everywhere(1),
      beforeInit: 1,
      recorded: 1,
    });
  });
});

test('outside a transaction, publish calls the handlers at once, and stores the event', async () => {
  class Local {
    @On(Wrote)
    note({ n }) {
      seen.after.push(n);
    }
  }
  await start({ providers: [Local, watchers()[1]] });
  publish(new Wrote(1));
  expect(seen.after).toEqual([1]);
  expect(await outcome()).toEqual({ ...everywhere(1), before: [] });
});

test('pg-boss may start in a later onModuleInit', async () => {
  await boss.stop();
  await start({
    providers: [{ provide: 'boss', useValue: { onModuleInit: () => boss.start() } }, ...watchers()],
  });
  await host().withTransaction(() => write(1));
  expect(await outcome()).toEqual(everywhere(1));
});

test('the events of every onApplicationShutdown are delivered, and a transaction after close rolls back', async () => {
  const publishing = (n) => [
    { provide: `hook ${n}`, useValue: { onApplicationShutdown: () => publish(new Wrote(n)) } },
  ];
  const first = [globalModule({ providers: publishing(1) }), moduleOf({ providers: publishing(2) })];
  await (await start({ first, providers: [...publishing(3), ...watchers()] })).close();
  app = undefined;
  await expect(host().withTransaction(() => write(4))).rejects.toMatchObject({ code: 'TYPEMUX_CLOSED' });
  expect({
    after: seen.after.sort(),
    stored: (await outbox.stats()).watch.backlog,
    rows: await rows(),
    defaultPublisher: currentPublisher(),
  }).toEqual({ after: [1, 2, 3], stored: 3, rows: [], defaultPublisher: undefined });
});

for (const hook of ['onModuleDestroy', 'onApplicationShutdown']) {
  test(`close waits for the transaction of a request whose client has left, before ${hook} ends the pool`, async () => {
    const [arrived, mayBegin, inTransaction, mayCommit] = [gate(), gate(), gate(), gate()];
    @Controller()
    class Orders {
      @Get()
      async place() {
        arrived.open();
        await mayBegin.opened;
        await host().withTransaction(() =>
          write(1)
            .then(inTransaction.open)
            .then(() => mayCommit.opened),
        );
      }
    }
    const closer = {
      // For the later hook, the transaction begins only after the first wait has ended.
      beforeApplicationShutdown: () => (mayBegin.open(), inTransaction.opened),
      [hook]: () => db.destroy(),
    };
    const providers = [{ provide: 'closer', useValue: closer }, ...watchers()];
    app = await NestFactory.create(
      appModule({ controllers: [Orders], providers }),
      new ExpressAdapter(),
      quiet,
    );
    await app.listen(0, '127.0.0.1');
    const request = get(await app.getUrl(), { agent: false }).on('error', ignore);
    await arrived.opened.then(() => request.destroy());
    if (hook === 'onModuleDestroy') await (mayBegin.open(), inTransaction.opened);

    const [server, closing] = [app.getHttpServer(), app.close()];
    app = undefined;
    if (hook === 'onApplicationShutdown') await until(() => !server.listening);
    await turn().then(turn);
    const isWaiting = await isPending(closing);
    mayCommit.open();
    await closing;
    expect({
      isWaiting,
      rows: await rows(),
      after: seen.after,
      stored: (await outbox.stats()).watch.backlog,
    }).toEqual({
      isWaiting: true,
      rows: [1],
      after: [1],
      stored: 1,
    });
  });
}
