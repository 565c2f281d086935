import { beforeEach, expect, test } from '@jest/globals';
import { unitOfWork } from 'typemux';
import { gate, turn } from '../support/async.js';
import { throwing } from '../support/observe.js';
import { describeEachCombination } from './each-combination.js';

const boom = new Error('boom');

/** Each changes an account that has the card 1. */
const changes = {
  'a changed field': (em, account) => (account.balance = 999),
  'a removed entity': (em, account) => em.remove([...account.cards.getItems(), account]),
  'an item added to a collection': (em, account, { Card }) =>
    account.cards.add(em.create(Card, { id: 2, account })),
  'an item removed from a collection': (em, account) => account.cards.removeAll(),
};

describeEachCombination(
  ({ database: kind }, open) => {
    let database;
    const stored = async () => ({
      accounts: await database.query('select id, balance from accounts order by id'),
      cards: await database.query('select id, account_id from cards order by id'),
    });
    const load = (em, id = 1) => em.findOneOrFail(database.Account, id, { populate: ['cards'] });

    /** Each runs `body` with an EntityManager, and a function that runs a unit which shares its entities. */
    const contexts = {
      'a request context': (body) =>
        database.RequestContext.create(database.db, () =>
          body(database.db, (work) => unitOfWork(work, { transaction: database.create() })),
        ),
      'a fork': (body) => {
        const em = database.db.fork();
        return body(em, (work) => unitOfWork(work, { transaction: database.create({}, em) }));
      },
      'an outer unit': (body) => unitOfWork((tx) => body(tx, unitOfWork), { transaction: database.create() }),
    };

    beforeEach(async () => {
      database = await open();
      await database.query('insert into accounts values (1, 5), (2, 5)');
      await database.query('insert into cards values (1, 1)');
    });

    const cases = Object.keys(contexts).flatMap((context) =>
      Object.keys(changes).map((change) => [context, change]),
    );
    test.each(cases)('in %s, a failed unit undoes %s, flushed or not', (context, change) =>
      contexts[context](async (em, unit) => {
        const account = await load(em);
        for (const flushes of [false, true]) {
          const work = async (tx) => {
            changes[change](tx, account, database);
            if (flushes) await tx.flush();
            throw boom;
          };
          await expect(unit(work)).rejects.toBe(boom);
          await em.flush();
          const seen = { flushes, balance: account.balance, cards: account.cards.getIdentifiers() };
          expect(seen).toEqual({ flushes, balance: 5, cards: [1] });
        }
        // The entity is still managed.
        await unit(() => void (account.balance = 6));
      }).then(async () =>
        expect(await stored()).toEqual({
          accounts: [
            { id: 1, balance: 6 },
            { id: 2, balance: 5 },
          ],
          cards: [{ id: 1, account_id: 1 }],
        }),
      ),
    );

    test.each(Object.keys(contexts))(
      'in %s, a failed unit undoes what it did to a reference',
      async (context) => {
        await contexts[context](async (em, unit) => {
          const [removed, changed] = [
            em.getReference(database.Account, 2),
            em.getReference(database.Account, 1),
          ];
          const work = (tx) => ((changed.balance = 999), tx.remove(removed).flush().then(throwing(boom)));
          await expect(unit(work)).rejects.toBe(boom);
          await em.flush();
          expect({ removed: removed.balance, changed: changed.balance }).toEqual({ removed: 5, changed: 5 });
          await unit(() => void (removed.balance = 6));
        });
        expect((await stored()).accounts).toEqual([
          { id: 1, balance: 5 },
          { id: 2, balance: 6 },
        ]);
      },
    );

    test('units that share the entities of a request take turns', () =>
      contexts['a request context'](async (em, unit) => {
        const [first, second, started] = [await load(em, 1), await load(em, 2), gate()];
        const failing = unit(
          () => ((first.balance = 999), started.open(), turn().then(turn).then(throwing(boom))),
        );
        const other = started.opened.then(() => unit(() => void (second.balance = 6)));
        await Promise.all([expect(failing).rejects.toBe(boom), other]);
        expect((await stored()).accounts).toEqual([
          { id: 1, balance: 5 },
          { id: 2, balance: 6 },
        ]);
      }));

    if (kind === 'SQLite') return;

    test('an entity that cannot be loaded again is detached', () =>
      contexts['a request context'](async (em, unit) => {
        const account = await load(em);
        await database.query('alter table accounts rename to hidden');
        await expect(unit(() => ((account.balance = 999), Promise.reject(boom)))).rejects.toBe(boom);
        await database.query('alter table hidden rename to accounts');
        await em.flush();
        expect((await stored()).accounts[0]).toEqual({ id: 1, balance: 5 });
      }));
  },
  ({ library }) => library.startsWith('MikroORM'),
);
