import { expect, jest, test } from '@jest/globals';
import { until } from '../support/async.js';
import { describeWithFirstRelease, firstRelease } from '../support/release.js';
import { useServices } from './services.js';
import { newRegistry, Placed } from './setup.js';

const { startService, startInTwoSchemas } = useServices();
const boom = new Error('boom');

/** The outbox of version 0.1.0 on a service's database. */
async function oldOutbox({ boss, transaction }) {
  const old = await firstRelease();
  const registry = new old.EventRegistry({ source: '/shop' }).add(Placed, { type: 'placed' });
  const outbox = old.createOutbox({ boss, registry, keyOf: () => 'one' });
  return {
    commit: (...events) => transaction((tx) => outbox.add(events, tx)),
    consume(group, settings, handle = () => {}) {
      const mux = new old.TypeMux();
      mux.notices.on('error', () => {});
      mux.on(Placed, handle);
      return outbox.consume(group, mux, settings);
    },
  };
}

describeWithFirstRelease('the outbox beside version 0.1.0', () => {
  test('a database that version 0.1.0 filled is delivered in order, and its marks stop repeats', async () => {
    const service = await startService({ keyOf: () => 'one' });
    const { inbox, join, outbox, untilDead, commit } = service;
    const [old, done] = [await oldOutbox(service), new Placed(0)];
    const settings = { ordered: true, retries: 0, inbox };
    const consumer = await old.consume('ledger', settings, ({ n }) => n === 1 && Promise.reject(boom));
    await old.commit(done, new Placed(1), new Placed(2, { at: new Date(5) }));
    await untilDead('ledger', 1).then(consumer.stop);
    await old.commit(done);
    await commit(new Placed(3));

    const details = [];
    const { got } = await join('ledger', settings, (event) => details.push(event.details));
    const [letter] = await outbox.deadLetters('ledger');
    expect(letter).toMatchObject({ attempts: 1, cause: { message: 'boom' } });
    await outbox.retry('ledger', [letter.id]);
    await outbox.idle();
    expect({ got, details: details[1] }).toEqual({ got: [1, 2, 3], details: { at: new Date(5) } });
  });

  test('the marks that version 0.1.0 wrote still count for two pg-boss schemas', async () => {
    const [a, b] = await startInTwoSchemas();
    const [old, event] = [await oldOutbox(b), new Placed(1)];
    const consumer = await old.consume('mail', { inbox: b.inbox });
    await old.commit(event);
    await b.settled('mail').then(consumer.stop);
    await a.join('mail', { inbox: a.inbox });
    const { got } = await b.join('mail', { inbox: b.inbox });
    await old.commit(event, new Placed(2));
    await b.outbox.idle();
    expect(got).toEqual([2]);
  });

  test('a job that holds values is retried by a consumer of version 0.1.0, and by one that lacks the value', async () => {
    class Money {}
    const service = await startService({ registry: newRegistry().addValue(Money, { name: 'money' }) });
    const handler = jest.fn();
    const old = await (await oldOutbox(service)).consume('old', {}, handler);
    await (await startService({ url: service.url })).join('lacking', {}, handler);
    await service.commit(new Placed(1, new Money()));
    await until(
      async () => (await service.rows("select from pgboss.job where state = 'retry'")).length === 2,
    ).then(old.stop);
    expect(handler).not.toHaveBeenCalled();
  });
});
