import { cpSync, renameSync, rmSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { jetstreamManager } from '@nats-io/jetstream';
import { remote } from '../outbox/setup.js';
import { gate, until } from '../support/async.js';
import { codesOf, describeWithNats, untilError, useBroker } from './setup.js';

describeWithNats("a NATS receiver's position", () => {
  const { broker, startBroker, service, put } = useBroker({ byDefault: false });
  const isServed = () =>
    broker.streams.info('shop').then(
      ({ cluster }) => cluster?.leader ?? broker.servers.length === 1,
      () => false,
    );
  const streamErrors = (one) =>
    [...new Set(codesOf(one))].filter((code) => code !== 'TYPEMUX_BROKER_UNAVAILABLE');
  const forgetReceipts = (one) => one.rows('delete from typemux.received');

  async function restart(meanwhile = () => {}) {
    for (const server of broker.servers) {
      await server.kill();
      meanwhile();
      await server.start();
      // A request that is made while the client reconnects would wait for its timeout.
      await until(() =>
        broker.connection.rtt().then(
          () => true,
          () => false,
        ),
      );
      await until(isServed, { seconds: 60 });
    }
  }

  /** Servers before 2.15 give the stream a new creation time for this. */
  async function updateBetweenRestarts() {
    await restart();
    await broker.streams.update('shop', { max_msgs: 1000 });
    await restart();
  }

  async function makeAgain() {
    // A cluster may not answer while it elects its leaders, and may have deleted the stream all the same.
    await until(() => broker.streams.delete('shop').catch(({ name }) => name === 'StreamNotFoundError'), {
      seconds: 60,
    });
    await broker.addStream();
  }

  /** A service whose receiver has run until the stream's end, and is stopped. */
  async function caughtUp(settings?) {
    const shipping = await service('/shipping');
    const { got } = await shipping.join('mail');
    const receiver = await shipping.receive(settings);
    await untilCopied(shipping).then(receiver.stop);
    return { ...shipping, got };
  }

  async function untilCopied(one) {
    const { last_seq: last } = (await broker.streams.info('shop')).state;
    const sql = `select from typemux.receivers where position = ${last} and lag = 0`;
    await until(async () => (await one.rows(sql)).length > 0, { what: `message ${last} to be copied` });
    await one.outbox.idle();
  }

  const withoutTime = (one) => one.rows('update typemux.receivers set message_time = null');

  describe.each([
    ['a message that it copied', () => put(1).then(() => caughtUp())],
    ['a start from now', () => put(1).then(() => caughtUp({ from: 'now' }))],
    [
      'a start from now by version 0.2.0, which kept no time',
      async () => {
        await put(1);
        const shipping = await caughtUp({ from: 'now' });
        await withoutTime(shipping);
        return shipping;
      },
    ],
    [
      'a message that has since expired',
      async () => {
        await put(1);
        const shipping = await caughtUp();
        await broker.streams.purge('shop');
        return shipping;
      },
    ],
    [
      'a start on a stream whose messages had all expired',
      async () => {
        await put(1);
        await broker.streams.purge('shop');
        return caughtUp();
      },
    ],
  ])('after %s', (_, setUp) => {
    test.each([false, true])(
      'an update and a restart are no gap, and repeat nothing (acceptGaps: %s)',
      async (acceptGaps) => {
        await startBroker();
        const shipping = await setUp();
        const before = [...shipping.got];
        await forgetReceipts(shipping);
        await updateBetweenRestarts();
        await put(2);
        await shipping.receive({ acceptGaps });
        await untilCopied(shipping);
        expect({ got: shipping.got, errors: streamErrors(shipping) }).toEqual({
          got: [...before, 2],
          errors: [],
        });
      },
    );

    test.each([[[]], [[7]], [[7, 8]]])(
      'a stream that was made again is noticed, with the messages %j',
      async (numbers) => {
        await startBroker();
        const shipping = await setUp();
        await makeAgain();
        await put(...numbers);
        const receiver = await shipping.receive();
        await untilError(shipping, 'STREAM_RECREATED').then(receiver.stop);
        await shipping.outbox.idle();
        expect(shipping.got.splice(0).filter((n) => n !== 1)).toEqual([]);

        await shipping.receive({ acceptGaps: true });
        await put(9);
        await untilCopied(shipping);
        expect(shipping.got.sort()).toEqual([...numbers, 9]);
      },
    );
  });

  test('a running receiver goes on through an update and a restart', async () => {
    await startBroker();
    await put(1);
    const shipping = await caughtUp();
    await shipping.receive();
    await updateBetweenRestarts();
    await put(2);
    await untilCopied(shipping);
    expect({ got: shipping.got, errors: streamErrors(shipping) }).toEqual({ got: [1, 2], errors: [] });
  });

  test('before its first message, a receiver goes on after a restart', async () => {
    await startBroker();
    const shipping = await caughtUp();
    await updateBetweenRestarts();
    await put(1);
    await shipping.receive();
    await untilCopied(shipping);
    expect(shipping.got).toEqual([1]);
    expect(codesOf(shipping)).not.toContain('TYPEMUX_STREAM_RECREATED');
  });

  test('before its first message, it says once that the stream may have been made again', async () => {
    await startBroker();
    const shipping = await caughtUp();
    await makeAgain();
    await (await shipping.receive()).stop();
    await put(1);
    await shipping.receive();
    await untilCopied(shipping);
    expect({ got: shipping.got, errors: codesOf(shipping) }).toEqual({
      got: [1],
      errors: ['TYPEMUX_STREAM_UNCERTAIN'],
    });
  });

  test.each([
    ['beginning', []],
    ['beginning', [5, 6, 7]],
    ['now', []],
    ['now', [5, 6, 7]],
  ])(
    'from %s, acceptGaps copies nothing again from a restored backup that then got %j',
    async (from, numbers) => {
      await startBroker();
      const { folder } = broker.server;
      await put(1, 2);
      await restart(() => cpSync(folder, `${folder}.backup`, { recursive: true }));
      await put(3, 4);
      const shipping = await caughtUp({ from });
      shipping.got.length = 0;
      await forgetReceipts(shipping);
      await restart(() => {
        rmSync(folder, { recursive: true });
        renameSync(`${folder}.backup`, folder);
      });
      await put(...numbers);
      await shipping.receive({ from, acceptGaps: true });
      await put(8);
      await untilCopied(shipping);
      expect({ got: shipping.got.sort(), errors: streamErrors(shipping) }).toEqual({
        got: [...numbers, 8],
        errors: ['TYPEMUX_STREAM_RECREATED'],
      });
    },
  );

  test('in a cluster, a stream may be added again and restarted, and one that is made again is noticed', async () => {
    await startBroker({ nodes: 3 });
    // A request may time out although it was served, so a repeat carries the same id.
    const putSurely = (n) =>
      until(
        () =>
          broker.client
            .publish('shop.placed', JSON.stringify(remote(n)), { msgID: String(n) })
            .catch(() => false),
        { seconds: 60 },
      );
    const shipping = await service('/shipping');
    const { got } = await shipping.join('mail');
    await putSurely(0);
    await shipping.receive();
    const stepDown = () =>
      until(() =>
        broker.connection.request('$JS.API.STREAM.LEADER.STEPDOWN.shop').then(
          (reply) => reply.json().success,
          () => false,
        ),
      );
    for (const [i, step] of [broker.addStream, restart, stepDown, stepDown].entries()) {
      await step();
      await putSurely(i + 1);
      await until(() => got.includes(i + 1) || streamErrors(shipping).includes('TYPEMUX_STREAM_RECREATED'), {
        seconds: 60,
      });
    }
    expect({ got: got.sort(), errors: streamErrors(shipping) }).toEqual({ got: [0, 1, 2, 3, 4], errors: [] });

    await makeAgain();
    await putSurely(9);
    await untilError(shipping, 'STREAM_RECREATED');
    expect(got).not.toContain(9);
  }, 300_000);

  test('a gap at the end of the stream is noticed, and one run with acceptGaps passes it', async () => {
    await startBroker();
    await put(1);
    const shipping = await caughtUp();
    await put(2, 3);
    for (const seq of [2, 3]) await broker.streams.deleteMessage('shop', seq);
    const waiting = await shipping.receive();
    await untilError(shipping, 'STREAM_TRIMMED').then(waiting.stop);
    expect(shipping.errors[0].message).toContain('messages 2 to 3,');
    await (await shipping.receive({ acceptGaps: true })).stop();
    await shipping.receive();
    await put(4);
    await untilCopied(shipping);
    expect(shipping.got).toEqual([1, 4]);
  });

  test("history that expires before a new receiver's first read is no gap", async () => {
    await startBroker();
    await put(1, 2, 3, 4);
    const shipping = await service('/shipping');
    const { got } = await shipping.join('mail');
    const failing = await service('/shipping', {
      url: shipping.url,
      transaction: () => Promise.reject(new Error('boom')),
    });
    await (await failing.receive()).stop();
    await broker.streams.purge('shop', { seq: 3 });
    await shipping.receive();
    await untilCopied(shipping);
    expect({ got: got.sort(), errors: shipping.errors }).toEqual({ got: [3, 4], errors: [] });
  });

  test('messages that come while a receiver records an empty stream are no history', async () => {
    await startBroker();
    const shipping = await caughtUp();
    const db = shipping.boss.getDb();
    const executeSql = db.executeSql.bind(db);
    let isFirst = true;
    db.executeSql = async (text, values) => {
      if (isFirst && text.startsWith('update typemux.receivers')) {
        isFirst = false;
        await put(1, 2);
        await broker.streams.purge('shop', { seq: 2 });
      }
      return executeSql(text, values);
    };
    await shipping.receive();
    await untilError(shipping, 'STREAM_TRIMMED');
    expect(shipping.got).toEqual([]);
  });

  test('a gap that grows is reported once', async () => {
    await startBroker();
    const shipping = await caughtUp();
    await put(1, 2, 3, 4);
    await broker.streams.purge('shop', { seq: 2 });
    await shipping.receive();
    await untilError(shipping, 'STREAM_TRIMMED');
    await broker.streams.purge('shop', { seq: 4 });
    await until(async () => (await shipping.stats('from-nats/shop')).receiver.error.includes('1 to 3'));
    await (await shipping.receive({ acceptGaps: true, onError: () => {} })).stop();
    await untilCopied(shipping);
    expect(codesOf(shipping)).toEqual(['TYPEMUX_STREAM_TRIMMED']);
  });

  test('a name that has read another stream is refused, and with acceptGaps it reads all of the new one', async () => {
    await startBroker();
    await broker.streams.add({ name: 'other', subjects: ['other.>'] });
    await broker.client.publish('other.placed', JSON.stringify(remote(1)));
    const shipping = await caughtUp();
    const settings = { stream: 'other', name: 'shop' };
    const waiting = await shipping.receive(settings);
    await untilError(shipping, 'STREAM_RECREATED').then(waiting.stop);
    expect(shipping.errors[0].message).toContain('a name of its own');
    await shipping.receive({ ...settings, acceptGaps: true });
    await until(() => shipping.got.includes(1));
  });

  test('a receiver that starts from now during an outage shows as failing, and misses nothing since its start', async () => {
    await startBroker();
    await put(1);
    const shipping = await service('/shipping');
    const { got } = await shipping.join('mail');
    await broker.server.kill();
    await shipping.receive({ from: 'now' });
    expect((await shipping.stats('from-nats/shop')).receiver.error).toContain('not yet reached');
    // The lock keeps the receiver from its first look at the stream.
    await shipping.transaction(async (tx) => {
      await tx.query('lock table typemux.receivers');
      await broker.server.start();
      await until(isServed);
      await put(2);
    });
    await untilCopied(shipping);
    expect(got).toEqual([2]);
  });

  test('a process that freezes in its transaction is taken over', async () => {
    await startBroker();
    const shipping = await service('/shipping');
    const { got } = await shipping.join('mail');
    const [frozen, thawed] = [gate(), gate()];
    const transaction = (body) =>
      shipping.transaction((tx) => body(tx).then(() => (frozen.open(), thawed.opened)));
    const other = await service('/shipping', { url: shipping.url, transaction });
    await other.receive();
    await put(1);
    await frozen.opened;
    try {
      await shipping.receive();
      await put(2);
      await until(() => got.length === 2, { seconds: 60 });
    } finally {
      thawed.open();
    }
    await until(() => other.errors.length > 0);
    await untilCopied(shipping);
    expect(got.sort()).toEqual([1, 2]);
  });

  test.each([
    ['different groups are reported', [['mail'], ['search']], ['TYPEMUX_NAME_SHARED']],
    ['the same groups are not', [undefined, ['search', 'mail']], []],
  ])('two receivers of one name with %s', async (_, lists, errors) => {
    await startBroker();
    const shipping = await service('/shipping');
    for (const group of ['mail', 'search']) await shipping.declare(group);
    const receivers = [];
    for (const groups of lists) receivers.push(await shipping.receive({ groups }));
    // Both have read the message before either stores it.
    await shipping.transaction(async (tx) => {
      const { consumers } = await jetstreamManager(broker.connection);
      await until(async () => (await consumers.list('shop').next()).length === 2);
      await tx.query('lock table typemux.received');
      await put(1);
      await until(
        async () =>
          (await consumers.list('shop').next()).filter(({ delivered }) => delivered.consumer_seq > 0)
            .length === 2,
      );
    });
    await until(
      async () =>
        codesOf(shipping).length >= errors.length &&
        (await shipping.rows('select from typemux.received')).length > 0,
    );
    await Promise.all(receivers.map((receiver) => receiver.stop()));
    expect(codesOf(shipping)).toEqual(errors);
  });
});
