import 'reflect-metadata';
import { AsyncLocalStorage } from 'node:async_hooks';
import { expect, test } from '@jest/globals';
import { ClsPluginTransactional, NoOpTransactionalAdapter, TransactionHost } from '@nestjs-cls/transactional';
import { Global, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClsModule } from 'nestjs-cls';
import { publish, TypeMux, unitOfWork } from 'typemux';
import { On } from 'typemux/decorators';
import { ConsumerGroup, TypeMuxModule, withEvents } from 'typemux/nest';
import { deliveryOf, transactionOf } from 'typemux/outbox';
import { createTestOutbox } from 'typemux/testing';
import { describeEachCombination } from '../libraries/each-combination.js';
import { Booked, newRegistry, Placed } from '../outbox/setup.js';
import { noticesOf } from '../support/observe.js';
import { adapterFor, suitsAdapter } from './adapters.js';

const boom = new Error('boom');

function provider(group, options, type, handle) {
  class Provider {
    handle(event) {
      return handle(event);
    }
  }
  On(type)(Provider.prototype, 'handle', Object.getOwnPropertyDescriptor(Provider.prototype, 'handle'));
  ConsumerGroup(group, options)(Provider);
  return Provider;
}

/** Places 1, and 2 in a transaction that fails. An inbox books 11 at its second attempt. */
async function runFlow({ adapter, db, write = () => {} }) {
  const [outbox, tenant, booked] = [
    createTestOutbox({ registry: newRegistry() }),
    new AsyncLocalStorage(),
    [],
  ];
  const book = async (event) => {
    await write(transactionOf(event), event.n + 10);
    publish(new Booked(event.n + 10));
    if (deliveryOf(event).attempt === 1) throw boom;
  };
  class Database {}
  Global()(Database);
  Module({ providers: [{ provide: 'DB', useFactory: () => db }], exports: ['DB'] })(Database);
  const plugins = adapter ? [new ClsPluginTransactional({ adapter: withEvents(adapter) })] : [];
  class App {}
  Module({
    imports: [
      Database,
      ClsModule.forRoot({ global: true, plugins }),
      TypeMuxModule.forRoot({ outbox, context: { tenantid: tenant } }),
    ],
    providers: [
      provider('ledger', { inbox: true }, Placed, book),
      provider('mail', {}, Booked, ({ n }) => booked.push([n, tenant.getStore()])),
    ],
  })(App);
  const app = await NestFactory.createApplicationContext(App, { logger: false, abortOnError: false });
  try {
    const errors = noticesOf(app.get(TypeMux), 'error');
    const host = adapter && app.get(TransactionHost);
    const place = (n) => async () => {
      await write(host?.tx, n);
      publish(new Placed(n));
      if (n === 2) throw boom;
    };
    const transact = (work) => (host ? host.withTransaction(work) : unitOfWork(work));
    await tenant.run('acme', () => transact(place(1)));
    await expect(transact(place(2))).rejects.toBe(boom);
    await expect(outbox.settle()).rejects.toBe(boom);
    await outbox.advance(1000);
    expect({ booked, errors: errors.length }).toEqual({ booked: [[11, 'acme']], errors: 1 });
  } finally {
    await app.close();
  }
}

test('a test outbox serves an application with no transaction', async () => {
  const handles = [];
  await runFlow({ write: (tx) => handles.push(tx) });
  expect(handles).toEqual(Array(4).fill(undefined));
});

test('a test outbox serves an application with a fake transaction', async () => {
  const tx = { written: [] };
  const adapter = new NoOpTransactionalAdapter({ tx, disableWarning: true });
  await runFlow({ adapter, write: ({ written }, n) => written.push(n) });
  expect(tx.written).toEqual([1, 2, 11, 11]);
});

describeEachCombination((combination, open) => {
  test('the events of a test outbox share the fate of the rows', async () => {
    const { db, run, takeRows } = await open();
    const write = (tx, n) => run(tx, `insert into items values (${n})`);
    await runFlow({ adapter: adapterFor(combination, 'DB'), db, write });
    expect(await takeRows()).toEqual([1, 11]);
  });
}, suitsAdapter);
