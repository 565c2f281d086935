import 'reflect-metadata';
import { expect, test } from '@jest/globals';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { AggregateRoot, CqrsModule, EventBus, EventPublisher, EventsHandler } from '@nestjs/cqrs';
import { publish, Recorder, TypeMux, unitOfWork, withPublisher } from 'typemux';
import { TypeMuxModule } from 'typemux/nest';
import { deliverAfterCommit } from '../../examples/recipes/cqrs.js';
import { throwing } from '../support/observe.js';

const boom = new Error('boom');

class Deposited {
  constructor(readonly amount) {}
}

test('an AggregateRoot and an @EventsHandler get after-commit delivery with no change', async () => {
  const handled = [];
  class Account extends AggregateRoot {
    balance = 0;
    onDeposited({ amount }) {
      this.balance += amount;
    }
  }
  class Handler {
    handle({ amount }) {
      handled.push(amount);
    }
  }
  class App {}
  EventsHandler(Deposited)(Handler);
  Module({ imports: [CqrsModule.forRoot(), TypeMuxModule.forRoot()], providers: [Handler] })(App);
  const app = await NestFactory.createApplicationContext(App, { logger: false });
  deliverAfterCommit(app.get(EventBus), app.get(TypeMux));

  const deposit = async (amount) => {
    const account = app.get(EventPublisher).mergeObjectContext(new Account());
    account.apply(new Deposited(amount));
    account.commit();
    expect(handled).toEqual([]);
    return account.balance;
  };
  await expect(unitOfWork(() => deposit(7).then(throwing(boom)))).rejects.toBe(boom);
  expect({ balance: await unitOfWork(() => deposit(5)), handled }).toEqual({ balance: 5, handled: [5] });
  await app.close();
});

class Publishing {
  balance = 0;
  deposit(amount) {
    this.balance += amount;
    publish(new Deposited(amount));
  }
}

class Collecting {
  balance = 0;
  #events = [];
  deposit(amount) {
    this.balance += amount;
    this.#events.push(new Deposited(amount));
  }

  pullEvents() {
    return this.#events.splice(0);
  }
}

test.each([
  [Publishing, () => {}],
  [Collecting, (account) => account.pullEvents().forEach(publish)],
])('an aggregate keeps its state, and its events follow the commit (%p)', async (Account, save) => {
  const recorder = new Recorder();
  const deposit = async (amount) => {
    const account = new Account();
    account.deposit(amount);
    save(account);
    return account.balance;
  };
  await expect(withPublisher(recorder, unitOfWork, () => deposit(7).then(throwing(boom)))).rejects.toBe(boom);
  expect({
    balance: await withPublisher(recorder, unitOfWork, () => deposit(5)),
    events: recorder.events,
  }).toEqual({ balance: 5, events: [new Deposited(5)] });
});
