import 'reflect-metadata';
import { AsyncLocalStorage } from 'node:async_hooks';
import { EventEmitter } from 'node:events';
import { publish, TypeMux, withPublisher } from 'typemux';
import { requestSubjects } from './request.js';
import { createWorkload, EVENTS, type Handler, type Kind, type Payload, type Workload } from './workload.js';

/** Subscribes the handlers, and gives a function that publishes each of the workload's events once. */
type Subject = (workload: Workload) => Pass | Promise<Pass>;
type Pass = () => unknown;

interface Emitter {
  on(key: string, handler: Handler): unknown;
  emit(key: string, event: Payload): unknown;
}

function subscribed<E extends Pick<Emitter, 'on'>>(emitter: E, kinds: readonly Kind[]): E {
  for (const { key, handlers } of kinds) for (const handler of handlers) emitter.on(key, handler);
  return emitter;
}

function muxFor(kinds: readonly Kind[]): TypeMux {
  const mux = new TypeMux();
  for (const { type, handlers } of kinds) for (const handler of handlers) mux.on(type, handler);
  return mux;
}

function emitting(create: () => Emitter | Promise<Emitter>): Subject {
  return async ({ kinds, keys, events }) => {
    const emitter = subscribed(await create(), kinds);
    return () => {
      for (let i = 0; i < EVENTS; i++) emitter.emit(keys[i] as string, events[i] as Payload);
    };
  };
}

function awaiting(
  create: (workload: Workload) => ((i: number) => unknown) | Promise<(i: number) => unknown>,
): Subject {
  return async (workload) => {
    const send = await create(workload);
    return async () => {
      for (let i = 0; i < EVENTS; i++) await send(i);
    };
  };
}

const publishingAsync = (mode: 'serial' | 'parallel'): Subject =>
  awaiting(({ kinds, events }) => {
    const [mux, options] = [muxFor(kinds), { mode }];
    return (i) => mux.publishAsync(events[i] as Payload, options);
  });

const emittery = (method: 'emit' | 'emitSerial'): Subject =>
  awaiting(async ({ kinds, keys, events }) => {
    const emitter = subscribed(new (await import('emittery')).default(), kinds);
    return (i) => emitter[method](keys[i] as string, events[i]);
  });

/** A real Nest application. Its bus calls each handler before `publish` returns, which the checksum confirms. */
const nest = awaiting(async ({ kinds, events }) => {
  const [{ Logger, Module }, { NestFactory }, cqrs] = await Promise.all([
    import('@nestjs/common'),
    import('@nestjs/core'),
    import('@nestjs/cqrs'),
  ]);
  const providers = kinds.flatMap(({ type, handlers }) =>
    handlers.map((handle) => {
      class Provider {
        readonly handle = handle;
      }
      cqrs.EventsHandler(type)(Provider);
      return Provider;
    }),
  );
  class App {}
  Module({ imports: [cqrs.CqrsModule.forRoot()], providers })(App);
  Logger.overrideLogger(false);
  const bus = (await NestFactory.createApplicationContext(App)).get(cqrs.EventBus);
  return (i) => bus.publish(events[i] as Payload) as unknown;
});

/** A thousand other kinds, each published often enough to be hot. */
function addHotClasses(subscribe: (kinds: readonly Kind[]) => (kind: Kind, event: Payload) => void): void {
  const { kinds } = createWorkload(1000, 1);
  const send = subscribe(kinds);
  for (const kind of kinds) for (let i = 0; i < 2000; i++) send(kind, new kind.type(1));
}

export const subjects: Record<string, Subject> = {
  ...requestSubjects,

  typemux({ kinds, events }) {
    const mux = muxFor(kinds);
    return () => {
      for (let i = 0; i < EVENTS; i++) mux.publish(events[i] as Payload);
    };
  },
  tseep: emitting(async () => new (await import('tseep')).EventEmitter()),
  nanoevents: emitting(async () => (await import('nanoevents')).createNanoEvents()),
  EventEmitter: emitting(() => new EventEmitter()),
  eventemitter3: emitting(async () => new (await import('eventemitter3')).EventEmitter()),
  mitt: emitting(async () => ((await import('mitt')).default as unknown as () => Emitter)()),
  'direct calls'({ kinds, events, indexes }) {
    const cases = kinds.map(
      ({ handlers }, c) => `case ${c}: ${handlers.map((_, h) => `h${c}_${h}(event);`).join('')} break;`,
    );
    const names = kinds.flatMap(({ handlers }, c) => handlers.map((_, h) => `h${c}_${h}`));
    const source = `const [${names.join()}] = all; return (kind, event) => { switch (kind) { ${cases.join('')} } };`;
    // eslint-disable-next-line @typescript-eslint/no-implied-eval, @typescript-eslint/no-unsafe-call
    const call = new Function('all', source)(kinds.flatMap(({ handlers }) => handlers)) as (
      kind: unknown,
      event: unknown,
    ) => void;
    return () => {
      for (let i = 0; i < EVENTS; i++) call(indexes[i], events[i]);
    };
  },

  'ambient publish'({ kinds, events }) {
    const mux = muxFor(kinds);
    const pass = (): void => {
      for (let i = 0; i < EVENTS; i++) publish(events[i] as Payload);
    };
    return () => withPublisher(mux, pass);
  },
  'AsyncLocalStorage + EventEmitter'({ kinds, keys, events }) {
    const [storage, emitter] = [new AsyncLocalStorage<EventEmitter>(), subscribed(new EventEmitter(), kinds)];
    const pass = (): void => {
      for (let i = 0; i < EVENTS; i++) storage.getStore()?.emit(keys[i] as string, events[i]);
    };
    return () => storage.run(emitter, pass);
  },

  'publishAsync serial': publishingAsync('serial'),
  'publishAsync parallel': publishingAsync('parallel'),
  'emittery emitSerial': emittery('emitSerial'),
  'emittery emit': emittery('emit'),
  'NestJS EventBus': nest,

  'typemux churn'({ kinds, events }) {
    const { type, handlers } = kinds[0] as Kind;
    let mux!: TypeMux;
    addHotClasses((others) => ((mux = muxFor(others)), (_, event) => mux.publish(event)));
    return () => {
      for (let i = 0; i < EVENTS; i++) {
        const subscription = mux.on(type, handlers[0] as Handler);
        mux.publish(events[i] as Payload);
        subscription.unsubscribe();
      }
    };
  },
  'EventEmitter churn'({ kinds, events }) {
    const { key, handlers } = kinds[0] as Kind;
    const emitter = new EventEmitter();
    addHotClasses((others) => (subscribed(emitter, others), (kind, event) => emitter.emit(kind.key, event)));
    return () => {
      for (let i = 0; i < EVENTS; i++) {
        emitter.on(key, handlers[0] as Handler);
        emitter.emit(key, events[i]);
        emitter.off(key, handlers[0] as Handler);
      }
    };
  },
  /** The `typemux` pass, with a round of churn on another class after every 128 events. */
  'typemux beside churn'({ kinds, events }) {
    const mux = muxFor(kinds);
    const { type, handlers } = createWorkload(1, 1).kinds[0] as Kind;
    const event = new type(1);
    return () => {
      for (let i = 0; i < EVENTS; i++) {
        mux.publish(events[i] as Payload);
        if (i % 128 !== 0) continue;
        const subscription = mux.on(type, handlers[0] as Handler);
        mux.publish(event);
        subscription.unsubscribe();
      }
    };
  },
};
