import 'reflect-metadata';
import { expect, test } from '@jest/globals';
import { ClsPluginTransactional, Propagation, TransactionHost } from '@nestjs-cls/transactional';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClsModule } from 'nestjs-cls';
import { publish, TypeMux } from 'typemux';
import { TypeMuxModule, withEvents } from 'typemux/nest';
import { describeEachCombination } from '../libraries/each-combination.js';
import { load } from '../libraries/openers.js';
import { checkPromise, TIMEOUT_MS } from '../libraries/promise/check-promise.js';
import { Wrote } from '../libraries/promise/run-program.js';

// The generated test of the promise, through withEvents. It is outside libraries/, whose NestJS 12 Jest cannot load.

const { TransactionalAdapterPrisma } = await load('@nestjs-cls/transactional-adapter-prisma');
const { TransactionalAdapterTypeOrm } = await load('@nestjs-cls/transactional-adapter-typeorm');
const boom = new Error('boom');
const ignore = () => {};

function adapterFor(combination, token) {
  if (combination.library.startsWith('TypeORM'))
    return new TransactionalAdapterTypeOrm({ dataSourceToken: token });
  const sqlFlavor = combination.database.toLowerCase();
  return new TransactionalAdapterPrisma({ prismaInjectionToken: token, sqlFlavor });
}

/** Runs `body` with an application on two new databases. */
async function withApplication(combination, open, body) {
  const databases = [await open(), await open()];
  const names = ['a', 'b'];
  const plugins = names.map((name, i) => {
    class Database {}
    Module({ providers: [{ provide: name, useValue: databases[i].db }], exports: [name] })(Database);
    return new ClsPluginTransactional({
      imports: [Database],
      connectionName: name,
      adapter: withEvents(adapterFor(combination, name)),
    });
  });
  class App {}
  Module({ imports: [ClsModule.forRoot({ plugins }), TypeMuxModule.forRoot()] })(App);
  const app = await NestFactory.createApplicationContext(App, { logger: false, abortOnError: false });
  try {
    await body(
      databases,
      names.map((name) => TransactionHost.getInstance(name)),
      app.get(TypeMux),
    );
  } finally {
    await app.close();
  }
}

function transactionalMethods(hosts) {
  const propagations = {
    named: Propagation.Nested,
    inherited: Propagation.Nested,
    independent: Propagation.RequiresNew,
  };
  return {
    keepsOtherTransactions: true,
    // A method that joins has no savepoint. Its rows stay in the transaction, even if it throws and is caught.
    hasNoSavepoint: ({ mode, ending }) => mode === 'named' && ending === 'commit',
    unit: ({ index, mode, ending, hasSavepoint }, work) =>
      hosts[index]
        .withTransaction(
          mode === 'independent' || hasSavepoint ? propagations[mode] : Propagation.Required,
          async () => {
            await work();
            // The methods have neither rollbackIf nor beforeCommit, and roll back by throwing.
            if (ending === 'rollbackIf: true') throw boom;
            if (ending === 'beforeCommit throws') throw new Error('The method failed.');
          },
        )
        .catch((error) => (error === boom ? undefined : Promise.reject(error))),
    tx: (index) => hosts[index].tx,
    detach: (start) => hosts[0].withoutTransaction(() => hosts[1].withoutTransaction(start)),
  };
}

describeEachCombination(
  (combination, open) => {
    test(
      'the delivered events are the committed rows',
      () =>
        withApplication(combination, open, async (databases, hosts, mux) => {
          const name = `withEvents, ${combination.name}`;
          const { writes, rows } = await checkPromise(name, databases, transactionalMethods(hosts), mux);
          expect({ someCommitted: rows > 0, someUndone: rows < writes }).toEqual({
            someCommitted: true,
            someUndone: true,
          });
        }),
      TIMEOUT_MS,
    );

    test("with two databases, a method's events follow the transaction of its own connection", () =>
      withApplication(combination, open, async (databases, hosts, mux) => {
        const [a, b] = hosts;
        const events = [];
        mux.on(Wrote, ({ n }) => void events.push(n));
        const write = (i, n) => async () => {
          await databases[i].run(hosts[i].tx, `insert into items values (${n})`);
          publish(new Wrote(n));
        };
        const failing = (host, method, propagation = Propagation.Required) =>
          host.withTransaction(propagation, () => method().then(() => Promise.reject(boom))).catch(ignore);

        await failing(a, () => b.withTransaction(() => a.withTransaction(write(0, 1))));
        await a.withTransaction(() =>
          failing(b, () => a.withTransaction(Propagation.Mandatory, write(0, 2))),
        );
        await failing(a, () =>
          b.withTransaction(() =>
            b.withoutTransaction(() => a.withTransaction(Propagation.Supports, write(0, 3))),
          ),
        );
        await a.withTransaction(() => b.withTransaction(() => failing(a, write(0, 4), Propagation.Nested)));
        await failing(a, () => b.withTransaction(Propagation.Supports, write(1, 5)));

        const rows = (await Promise.all(databases.map((database) => database.takeRows()))).flat();
        expect({ rows, events }).toEqual({ rows: [2, 5], events: [2, 5] });
      }));
  },
  ({ library }) => /^(Prisma|TypeORM)/.test(library),
);
