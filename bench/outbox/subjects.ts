import { randomUUID } from 'node:crypto';
import pg from 'pg';
import { PgBoss } from 'pg-boss';
import { publish, TypeMux, unitOfWork } from 'typemux';
import { EventRegistry } from 'typemux/cloudevents';
import { createOutbox, type Outbox } from 'typemux/outbox';
import { pgTransaction } from 'typemux/transactions';

export interface Subject {
  readonly queue: string;
  /** One transaction that stores an order and `count` events. */
  commit(count: number): Promise<void>;
  /** Starts a consumer that takes `atOnce` events at a time, and gives the way to stop it. */
  consume(onEvent: () => void, atOnce?: number): Promise<() => Promise<void>>;
}

const DEFAULT_CONCURRENCY = 10;

class OrderPlaced {
  constructor(
    readonly orderId: string,
    readonly total: number,
  ) {}
}

interface Subjects {
  readonly typemux: Subject;
  readonly bare: Subject;
  /** The same two, storing events with prepared statements. */
  readonly prepared: { readonly typemux: Subject; readonly bare: Subject };
  readonly outbox: Outbox;
  readonly boss: PgBoss;
  readonly pool: pg.Pool;
  readonly close: () => Promise<void>;
}

/** The outbox, and bare pg-boss with the same queue settings, worker settings and size of row. */
export async function openSubjects(url: string): Promise<Subjects> {
  const pool = new pg.Pool({ connectionString: url });
  const boss = await new PgBoss({
    connectionString: url,
    useListenNotify: true,
    supervise: false,
    schedule: false,
  }).start();
  const transaction = pgTransaction(pool);
  const registry = new EventRegistry({ source: '/shop' }).add(OrderPlaced, { type: 'shop.order.placed' });
  const storeOrder = (tx: pg.PoolClient): Promise<unknown> =>
    tx.query('insert into orders values ($1)', [randomUUID()]);
  await pool.query('create table if not exists orders (id uuid primary key)');

  const typemuxWith = (outbox: Outbox): Subject => ({
    queue: 'typemux/bench',
    commit: (count) =>
      unitOfWork(
        async (tx) => {
          await storeOrder(tx);
          for (let i = 0; i < count; i++) publish(new OrderPlaced('42', i));
        },
        { transaction, beforeCommit: outbox.add },
      ),
    async consume(onEvent, concurrency = DEFAULT_CONCURRENCY) {
      const mux = new TypeMux();
      mux.on(OrderPlaced, onEvent);
      const consumer = await outbox.consume('bench', mux, { concurrency });
      return () => consumer.stop();
    },
  });

  // The text is made once, so bare pg-boss pays for storing it and not for encoding it.
  const data = { format: 1, event: JSON.stringify(registry.encode(new OrderPlaced('42', 1))) };
  const bareWith = (
    insert: (tx: pg.PoolClient, text: string, values: unknown[]) => Promise<pg.QueryResult>,
  ): Subject => ({
    queue: 'bare',
    commit: (count) =>
      transaction(async (tx) => {
        await storeOrder(tx);
        const db = { executeSql: (text: string, values: unknown[] = []) => insert(tx, text, values) };
        await boss.insert(
          'bare',
          Array.from({ length: count }, () => ({ data })),
          { db },
        );
      }),
    async consume(onEvent, batchSize = DEFAULT_CONCURRENCY) {
      const options = {
        batchSize,
        perJobResults: true,
        pollingIntervalSeconds: 1,
        notifyPollingIntervalSeconds: 1,
      } as const;
      const id: string = await boss.work('bare', options, (jobs) => {
        jobs.forEach(onEvent);
        boss.notifyWorker(id);
        return Promise.resolve(jobs.map((job) => ({ id: job.id, status: 'completed' as const })));
      });
      return () => boss.offWork('bare', { id, wait: true });
    },
  });

  const outbox = createOutbox({ boss, registry });
  const typemux = typemuxWith(outbox);
  const bare = bareWith((tx, text, values) => tx.query(text, values));
  const prepared = {
    typemux: typemuxWith(createOutbox({ boss, registry, preparedStatements: true })),
    bare: bareWith((tx, text, values) => tx.query({ name: 'bare', text, values })),
  };

  if (!(await boss.getQueue('bare'))) {
    await (
      await typemux.consume(() => undefined)
    )();
    const settings = Object.entries((await boss.getQueue(typemux.queue)) ?? {}).filter(([name]) =>
      /^(retry|notify|policy)|(In|tion|After|beat)Seconds$/.test(name),
    );
    await boss.createQueue('bare', Object.fromEntries(settings));
  }
  return { typemux, bare, prepared, outbox, boss, pool, close: () => boss.stop().then(() => pool.end()) };
}

/** Consumes `count` events, and calls `each` for every one. */
export async function drain(
  subject: Subject,
  count: number,
  { atOnce, each }: { atOnce?: number; each?: (seen: number) => void } = {},
): Promise<void> {
  let seen = 0;
  let finish!: () => void;
  const finished = new Promise<void>((resolve) => (finish = resolve));
  const stop = await subject.consume(() => {
    each?.(seen);
    if (++seen === count) finish();
  }, atOnce);
  await finished;
  await stop();
}
