import 'reflect-metadata';
import { expect, test } from '@jest/globals';
import { ClsPluginTransactional, Propagation, TransactionHost } from '@nestjs-cls/transactional';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClsModule } from 'nestjs-cls';
import { currentTransaction, publish, TypeMux, unitOfWork } from 'typemux';
import { TypeMuxModule, withEvents } from 'typemux/nest';
import { describeEachCombination } from '../libraries/each-combination.js';
import { checkPromise, TIMEOUT_MS } from '../libraries/promise/check-promise.js';
import { Wrote } from '../libraries/promise/run-program.js';
import { adapterFor, suitsAdapter } from './adapters.js';

// The generated test of the promise, through withEvents. It is outside libraries/, whose NestJS 12 Jest cannot load.

const boom = new Error('boom');
const ignore = () => {};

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

    /** Runs `body` with the hosts and some helpers, and gives the rows and events that it has left. */
    async function outcomeOf(body, openDatabase = open) {
      const [rows, events] = [[], []];
      await withApplication(combination, openDatabase, async (databases, hosts, mux) => {
        mux.on(Wrote, ({ n }) => void events.push(n));
        const write = (i, n) => async () => {
          await databases[i].run(hosts[i].tx, `insert into items values (${n})`);
          publish(new Wrote(n));
        };
        const unit = (i, work, options?) =>
          unitOfWork(work, { transaction: databases[i].create(), ...options });
        await body({ a: hosts[0], b: hosts[1], write, unit, mux, databases });
        for (const database of databases) rows.push(...(await database.takeRows()));
      });
      return { rows, events };
    }
    const thenFail = (method) => () => method().then(() => Promise.reject(boom));
    const failing = (host, method, propagation = Propagation.Required) =>
      host.withTransaction(propagation, thenFail(method)).catch(ignore);
    const both = (...numbers) => ({ rows: numbers, events: numbers });

    test("with two databases, a method's events follow the transaction of its own connection", async () => {
      const outcome = await outcomeOf(async ({ a, b, write }) => {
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
      });
      expect(outcome).toEqual(both(2, 5));
    });

    test('they also do so across unitOfWork, and unitOfWork finds a transaction across a method', async () => {
      const outcome = await outcomeOf(async ({ a, b, write, unit, databases }) => {
        await failing(a, () => unit(1, () => a.withTransaction(write(0, 1))));
        await a.withTransaction(() =>
          unit(
            1,
            thenFail(() => a.withTransaction(write(0, 2))),
          ).catch(ignore),
        );
        await failing(a, () => unit(1, () => a.withTransaction(write(0, 3)), { independent: true }));
        await a.withTransaction(() =>
          unitOfWork(thenFail(() => b.withoutTransaction(() => a.withTransaction(write(0, 4))))).catch(
            ignore,
          ),
        );
        await failing(a, () => b.withTransaction(() => unit(0, write(0, 5))));
        await a.withTransaction(() =>
          b.withTransaction(async () =>
            expect(currentTransaction(databases[0].create()) === a.tx).toBe(true),
          ),
        );
      });
      expect(outcome).toEqual(both(2));
    });

    test("after-commit handlers are outside the transactions of the method's callers", async () => {
      const seen = [];
      const outcome = await outcomeOf(async ({ a, b, write, unit, mux }) => {
        mux.on(Wrote, () => void seen.push(a.isTransactionActive() || b.isTransactionActive()));
        await failing(b, () => a.withTransaction(write(0, 1)));
        await failing(b, () => unit(0, () => publish(new Wrote(2)), { independent: true }));
      });
      expect({ ...outcome, seen }).toEqual({ rows: [1], events: [1, 2], seen: [false, false] });
    });

    if (combination.database === 'SQLite' || /Client|Connection/.test(combination.driver)) return;

    test('two connection names on one pool are two transactions', async () => {
      const database = await open();
      const outcome = await outcomeOf(
        async ({ a, b, write }) => {
          await failing(a, () => b.withTransaction(() => a.withTransaction(Propagation.Nested, write(0, 1))));
          await a.withTransaction(() => failing(b, () => a.withTransaction(write(0, 2))));
        },
        () => database,
      );
      expect(outcome).toEqual(both(2));
    });
  },
  // The combinations that have an adapter.
  suitsAdapter,
);
