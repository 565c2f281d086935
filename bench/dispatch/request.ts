import { AsyncLocalStorage } from 'node:async_hooks';
import { publish, TypeMux, unitOfWork, withPublisher } from 'typemux';
import { EVENTS, type Payload, type Workload } from './workload.js';

// The path that a service takes: a scope, a unit of work, three new events, and their async handlers after the work.

type RequestSubject = (workload: Workload) => Promise<() => Promise<void>>;

/** Runs one request after another. `record` stands for domain code that publishes. */
function requests(
  { kinds, events, indexes }: Workload,
  record: (event: Payload) => void,
  run: (work: () => Promise<void>) => Promise<void>,
): () => Promise<void> {
  const types = indexes.map((index) => kinds[index]?.type as new (n: number) => Payload);
  return async () => {
    for (let first = 0; first < EVENTS; first += 3) {
      // eslint-disable-next-line @typescript-eslint/require-await -- a use case is async
      await run(async () => {
        for (let i = first; i < Math.min(first + 3, EVENTS); i++)
          record(new (types[i] as new (n: number) => Payload)((events[i] as Payload).n));
      });
    }
  };
}

function onMux(configure?: (mux: TypeMux) => Promise<unknown>): RequestSubject {
  return async (workload) => {
    const mux = new TypeMux();
    await configure?.(mux);
    subscribed(mux, workload);
    return requests(workload, publish, (work) => withPublisher(mux, () => unitOfWork(work)));
  };
}

/** Both subjects run each request with a tenant of its own, since a second AsyncLocalStorage slows every promise. */
function withTenants(
  run: (work: () => Promise<void>) => Promise<void>,
  tenant: AsyncLocalStorage<string>,
): typeof run {
  const names = Array.from({ length: 64 }, (_, i) => `tenant ${i}`);
  let next = 0;
  return (work) => tenant.run(names[next++ % names.length] as string, run, work);
}

function onParts(tenant: AsyncLocalStorage<string>): RequestSubject {
  return (workload) => {
    const mux = subscribed(new TypeMux(), workload);
    const run = (work: () => Promise<void>): Promise<void> => withPublisher(mux, () => unitOfWork(work));
    return Promise.resolve(requests(workload, publish, withTenants(run, tenant)));
  };
}

function onBus(tenant?: AsyncLocalStorage<string>): RequestSubject {
  return async (workload) => {
    const bus = (await import('typemux/bus')).createEventBus({ context: tenant && { tenantid: tenant } });
    subscribed(bus.afterCommit, workload);
    const run = (work: () => Promise<void>): Promise<void> => bus.unitOfWork(work);
    return requests(workload, publish, tenant ? withTenants(run, tenant) : run);
  };
}

function subscribed(mux: TypeMux, { kinds }: Workload): TypeMux {
  for (const { type, handlers } of kinds) for (const handler of handlers) mux.on(type, handler);
  return mux;
}

/** What teams write by hand: a list in an AsyncLocalStorage, and after the work each listener awaited in turn. */
function handWritten(workload: Workload): () => Promise<void> {
  const storage = new AsyncLocalStorage<Payload[]>();
  const listeners = new Map<unknown, readonly ((event: Payload) => unknown)[]>(
    workload.kinds.map(({ type, handlers }) => [type, handlers]),
  );
  return requests(
    workload,
    (event) => storage.getStore()?.push(event),
    async (work) => {
      const events: Payload[] = [];
      await storage.run(events, work);
      for (const event of events)
        for (const listener of listeners.get(event.constructor) ?? []) await listener(event);
    },
  );
}

export const requestSubjects = {
  'hand-written request': handWritten,
  request: onMux(),
  'request with a tenant': onParts(new AsyncLocalStorage()),
  bus: onBus(),
  'bus with context': onBus(new AsyncLocalStorage()),
  'request with causality': onMux(async (mux) => mux.use((await import('typemux/cloudevents')).causality())),
  /** The real SDK records every span, and exports none. */
  'request with tracing': onMux(async (mux) => {
    const { context } = await import('@opentelemetry/api');
    const { AsyncLocalStorageContextManager } = await import('@opentelemetry/context-async-hooks');
    const { BasicTracerProvider } = await import('@opentelemetry/sdk-trace-base');
    context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
    (await import('typemux/otel')).instrument(mux, { tracerProvider: new BasicTracerProvider() });
  }),
};
