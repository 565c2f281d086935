import { expect, test } from '@jest/globals';
import { deliveryOf } from 'typemux/outbox';
import { until } from '../support/async.js';
import { throwing } from '../support/observe.js';
import { describeWithFirstRelease, release, RELEASES } from '../support/release.js';
import { useServices } from './services.js';
import { Placed } from './setup.js';

const { startService } = useServices();
const keyOf = ({ n }) => String(n % 4);

/** The outbox of an earlier release on a service's database. */
async function oldOutbox(version, { boss, transaction }) {
  const old = await release(version);
  const registry = new old.EventRegistry({ source: '/shop' }).add(Placed, { type: 'placed' });
  const outbox = old.createOutbox({ boss, registry, keyOf });
  return {
    outbox,
    copyOf: (event) => registry.decode(registry.encode(event)),
    commit: (...events) => transaction((tx) => outbox.add(events, tx)),
    consume(settings, handle) {
      const mux = new old.TypeMux();
      mux.notices.on('error', () => {});
      mux.on(Placed, handle);
      return outbox.consume('ledger', mux, settings);
    },
  };
}

describeWithFirstRelease('the outbox beside each earlier release', () => {
  test.each(RELEASES)('a database that %s filled is delivered whole, in order and once', async (version) => {
    const service = await startService({ keyOf });
    const { boss, inbox, join, outbox, rows, settled } = service;
    const old = await oldOutbox(version, service);
    const events = Array.from({ length: 12 }, (_, n) => new Placed(n, { at: new Date(n) }));
    const settings = { ordered: true, retries: 1, retryDelaySeconds: 600, inbox };
    // The consumer's first cleanup may come late, and delete the delivered job.
    const states = async () =>
      (await rows(`select state from pgboss.job where state <> 'completed' order by id`))
        .map(({ state }) => state)
        .join();

    // The first event of each key is done, a dead letter, waiting for a retry, or with a process that died.
    const consumer = await old.consume(settings, ({ n }) => n > 0 && Promise.reject(new Error(`no ${n}`)));
    await old.commit(...events.slice(0, 3));
    await until(async () => (await states()) === 'retry,retry');
    await rows(`update pgboss.job set start_after = now() where output ->> 'message' = 'no 1'`);
    await until(async () => (await states()) === 'failed,retry').then(consumer.stop);
    await old.commit(events[3]);
    await boss.fetch('typemux/ledger');
    await old.commit(await old.copyOf(events[0]), ...events.slice(4));
    await rows(`update pgboss.job set heartbeat_on = now() - interval '1 hour' where state = 'active'`);
    await boss.supervise();
    await rows('update pgboss.job set start_after = now()');

    const letters = await outbox.deadLetters('ledger');
    expect(letters).toMatchObject([{ attempts: 2, cause: { message: 'no 1' }, waitingBehind: 2 }]);
    const received = [];
    const { errors } = await join('ledger', settings, (event) => received.push(event));
    await outbox.retry('ledger', [letters[0].id]);
    await settled('ledger');
    const byKey = (list) => list.toSorted((a, b) => (a.n % 4) - (b.n % 4));
    expect({ received: byKey(received), errors }).toEqual({ received: byKey(events.slice(1)), errors: [] });
  });

  test.each(RELEASES)('%s delivers what this release has put back, failed or given up', async (version) => {
    const service = await startService({ keyOf });
    const { join, commit, rows, untilDead, settled } = service;
    const settings = { retries: 1, retryDelaySeconds: 600 };
    const failure = new Error('outer', { cause: new Error('inner') });
    await service.declare('ledger', settings);
    await commit(new Placed(0), new Placed(1));
    const failing = await join('ledger', { ...settings, retryIf: (error) => error !== failure }, (event) => {
      throw event.n === 0 ? failure : new Error(`attempt ${deliveryOf(event).attempt}`);
    });
    await untilDead('ledger', 1)
      .then(() => until(() => failing.errors.length === 2))
      .then(failing.stop);
    await commit(new Placed(2));
    const unconnected = await join('ledger', { ...settings, inbox: { transaction: throwing(failure) } });
    await until(() => unconnected.errors.length > 0).then(unconnected.stop);
    await rows('update pgboss.job set start_after = now()');

    const [old, got] = [await oldOutbox(version, service), []];
    const [letter] = await old.outbox.deadLetters('ledger');
    await old.outbox.retry('ledger', [letter.id]);
    const consumer = await old.consume(settings, ({ n }) => got.push(n));
    await settled('ledger').then(consumer.stop);
    expect({ message: letter.cause.message, got: got.sort() }).toEqual({ message: 'outer', got: [0, 1, 2] });
  });

  test.each(RELEASES)(
    '%s retries an event with datavalues in the short form, until this release takes it',
    async (version) => {
      const service = await startService({ keyOf });
      const { join, commit, rows, settled } = service;
      const event = new Placed(1, new Map(Array.from({ length: 300 }, (_, i) => [`k${i}`, new Date(i)])));
      const [settings, got] = [{ retryDelaySeconds: 600 }, []];
      const consumer = await (
        await oldOutbox(version, service)
      ).consume(settings, (placed) => got.push(placed));
      await commit(event);
      await until(async () => (await rows("select from pgboss.job where state = 'retry'")).length === 1).then(
        consumer.stop,
      );
      expect(got).toEqual([]);
      await rows('update pgboss.job set start_after = now()');
      await join('ledger', settings, (placed) => got.push(placed));
      await settled('ledger');
      expect(got).toEqual([event]);
    },
  );
});
