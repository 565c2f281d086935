import 'reflect-metadata';
import { describe, test } from 'node:test';
import {
  Body,
  Catch,
  Controller,
  Inject,
  Injectable,
  Module,
  Post,
  Scope,
  UseFilters,
  UseGuards,
} from '@nestjs/common';
import * as common from '@nestjs/common';
import { LazyModuleLoader, NestFactory, REQUEST } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Cron, ScheduleModule, SchedulerRegistry } from '@nestjs/schedule';
import { Test } from '@nestjs/testing';
import { expect } from 'expect';
import {
  currentPublisher,
  publish,
  Recorder,
  setDefaultPublisher,
  throwingPublisher,
  TypeMux,
  unitOfWork,
} from 'typemux';
import { On, subscribe } from 'typemux/decorators';
import { ConsumerGroup, TypeMuxModule } from 'typemux/nest';
import { gate, turn, until } from '../../support/async.js';

class Seen {
  constructor(
    readonly where,
    readonly id?,
  ) {}
}

const quiet = { logger: false, abortOnError: false, forceCloseConnections: true };
const moduleOf = (metadata, type = class App {}) => (
  Module({ ...metadata, imports: [TypeMuxModule.forRoot(), ...(metadata.imports ?? [])] })(type),
  type
);
const start = (metadata) => NestFactory.createApplicationContext(moduleOf(metadata), quiet);

@Injectable()
class Listener {
  readonly got = [];

  @On(Seen)
  note(event) {
    this.got.push(event);
  }
}

test('the expected version of NestJS is loaded', () => {
  // Version 11 added IntrinsicException. Version 12 is an ES module, and has no default export.
  const version = 'default' in common ? ('IntrinsicException' in common ? '11' : '10') : '12';
  expect(version).toBe(process.env.NEST_VERSION);
});

for (const Adapter of [ExpressAdapter, FastifyAdapter]) {
  describe(Adapter.name, () => {
    const idOf = (request) => request.headers['x-id'];
    const guard = {
      canActivate: (context) => (publish(new Seen('guard', idOf(context.switchToHttp().getRequest()))), true),
    };
    const pipe = { transform: (body) => (publish(new Seen('pipe', body.id)), body) };

    @Catch()
    class Filter {
      catch(error, host) {
        publish(new Seen('filter', error.message));
        host.switchToHttp().getResponse().status(200).send('ok');
      }
    }

    @Controller()
    class Orders {
      @Post()
      @UseGuards(guard)
      @UseFilters(Filter)
      async place(@Body(pipe) { id }) {
        await turn().then(() => publish(new Seen('controller', id)));
        throw new Error(id);
      }
    }

    const appModule = () =>
      moduleOf(
        { controllers: [Orders], providers: [Listener] },
        class App {
          configure(consumer) {
            consumer
              .apply((request, _, next) => (publish(new Seen('middleware', idOf(request))), next()))
              .forRoutes(Orders);
          }
        },
      );
    const creators = {
      NestFactory: () => NestFactory.create(appModule(), new Adapter(), quiet),
      'a testing module': async () =>
        (await Test.createTestingModule({ imports: [appModule()] }).compile()).createNestApplication(
          new Adapter(),
          quiet,
        ),
    };

    for (const [name, create] of Object.entries(creators)) {
      test(`publish works at every stage of a request, and two applications from ${name} keep their events apart`, async () => {
        const apps = [await create(), await create()];
        for (const app of apps) await app.listen(0, '127.0.0.1');
        const post = async (app, id) =>
          (
            await fetch(await app.getUrl(), {
              method: 'POST',
              headers: { 'content-type': 'application/json', 'x-id': id },
              body: JSON.stringify({ id, padding: 'x'.repeat(80_000) }),
            })
          ).text();
        await Promise.all([1, 2, 3].flatMap(() => apps.map((app, i) => post(app, `app${i}`))));
        const got = apps.map((app) =>
          app
            .get(Listener)
            .got.map(({ where, id }) => `${id} ${where}`)
            .sort(),
        );
        await Promise.all(apps.map((app) => app.close()));
        const stages = ['controller', 'filter', 'guard', 'middleware', 'pipe'];
        expect(got).toEqual([0, 1].map((i) => stages.flatMap((stage) => Array(3).fill(`app${i} ${stage}`))));
      });
    }
  });
}

test('@On methods of providers, aliases, values and controllers are each found once', async () => {
  @Controller()
  class Listening extends Listener {}
  @Injectable()
  class SelfSubscribing extends Listener {
    constructor(@Inject(TypeMux) readonly mux) {
      super();
    }

    onModuleInit() {
      subscribe(this.mux, this);
    }
  }
  class Feature {}
  Module({ providers: [SelfSubscribing], controllers: [Listening] })(Feature);
  const providers = [
    Listener,
    { provide: 'alias', useExisting: Listener },
    { provide: 'value', useValue: new Listener() },
    { provide: 'text', useValue: 'text' },
  ];
  const app = await start({ imports: [Feature], providers });
  publish(new Seen('script'));
  expect([Listener, 'value', SelfSubscribing, Listening].map((token) => app.get(token).got.length)).toEqual([
    1, 1, 1, 1,
  ]);
  await app.close();
});

test('publish works in start-up hooks, cron jobs, and workers that run outside every scope', async () => {
  let ticks = 0;
  @Injectable()
  class Jobs {
    onModuleInit() {
      publish(new Seen('init'));
    }

    @Cron('* * * * * *', { name: 'tick' })
    tick() {
      // A second tick may come before the application has closed.
      if (++ticks === 1) publish(new Seen('cron'));
    }
  }
  const queue = gate();
  const worker = queue.opened.then(() => publish(new Seen('worker')));
  const app = await start({ imports: [ScheduleModule.forRoot()], providers: [Jobs, Listener] });
  const job = app.get(SchedulerRegistry).getCronJob('tick');
  // The scheduler of NestJS 10 stops a job whose time passes while it starts the job. `start` leaves a running job alone.
  await until(() => (job.start(), ticks > 0), { what: 'a tick of the cron job' });
  queue.open();
  await worker;
  await app.close();
  expect(app.get(Listener).got.map(({ where }) => where)).toEqual(['init', 'cron', 'worker']);
});

test('the default publisher goes back to the earlier application, then to what it was', async () => {
  setDefaultPublisher(throwingPublisher);
  const apps = [await start({}), await start({}), await start({})];
  await apps[1].close().then(() => apps[2].close());
  expect(currentPublisher()).toBe(apps[0].get(TypeMux));
  await apps[0].close();
  expect(currentPublisher()).toBe(throwingPublisher);
});

test('close delivers what has committed, in order, before any provider is destroyed', async () => {
  const [log, started] = [[], gate()];
  @Injectable()
  class Mailer {
    @On(Seen)
    async send({ where }) {
      started.open();
      await turn().then(turn);
      log.push(where);
      if (where === 3) publish(new Seen(4));
    }

    onModuleDestroy() {
      log.push('destroyed');
    }
  }
  const app = await start({ providers: [Mailer] });
  await unitOfWork(() => [1, 2, 3].forEach((n) => publish(new Seen(n))), { waitForHandlers: false });
  await started.opened.then(() => app.close());
  expect(log).toEqual([1, 2, 3, 4, 'destroyed']);
});

test('a testing module records with the real handlers, or without them', async () => {
  const builder = () =>
    Test.createTestingModule({ imports: [TypeMuxModule.forRoot()], providers: [Listener] });
  const real = await (await builder().compile()).init();
  const attached = Recorder.attach(real.get(TypeMux));
  publish(new Seen('test'));
  await real.close();

  const recorder = new Recorder();
  const isolated = await (await builder().overrideProvider(TypeMux).useValue(recorder).compile()).init();
  publish(new Seen('test'));
  await isolated.close();
  expect(
    [attached.events, real.get(Listener).got, recorder.events, isolated.get(Listener).got].map(
      ({ length }) => length,
    ),
  ).toEqual([1, 1, 1, 0]);
});

describe('start-up fails with the reason for', () => {
  @Injectable({ scope: Scope.REQUEST })
  class PerRequest extends Listener {}
  @Injectable({ scope: Scope.TRANSIENT })
  class Transient extends Listener {}
  @Injectable()
  class Dependent extends Listener {
    constructor(@Inject(REQUEST) readonly request) {
      super();
    }
  }
  @ConsumerGroup('mail')
  class Empty {}
  @ConsumerGroup('mail', { retries: 1 })
  class First extends Listener {}
  @ConsumerGroup('mail', { retries: 2 })
  class Second extends Listener {}

  for (const [providers, message] of [
    [[PerRequest], /PerRequest has @On methods, but is request-scoped/],
    [[Dependent], /Dependent has @On methods.*depends on a request-scoped/],
    [[Transient], /is transient/],
    [[Empty], /no @On method/],
    [[First, Second], /different options/],
    [[First], /needs an outbox/],
  ]) {
    test(providers.map(({ name }) => name).join(' and '), () =>
      expect(start({ providers })).rejects.toThrow(message),
    );
  }
});

describe('a factory that is not a singleton', () => {
  const useFactory = async () => new Listener();
  const kinds = {
    'request-scoped': [
      { scope: Scope.REQUEST },
      /Listener has @On methods.*factory for \w+ is request-scoped/,
    ],
    transient: [{ scope: Scope.TRANSIENT }, /Listener has @On methods.*factory for \w+ is transient/],
    'injected with the request': [{ inject: [REQUEST] }, /depends on a request-scoped.*default scope/],
  };

  for (const [kind, [settings, message]] of Object.entries(kinds)) {
    test(`${kind}: fails the start-up if its token has handlers`, () =>
      expect(start({ providers: [{ provide: Listener, useFactory, ...settings }] })).rejects.toThrow(
        message,
      ));

    test(`${kind}: otherwise fails when it returns handlers`, async (t) => {
      const app = await start({ providers: [{ provide: 'hidden', useFactory, ...settings }] });
      t.after(() => app.close());
      await expect(app.resolve('hidden')).rejects.toThrow(message);
    });

    test(`${kind}: may return anything else, also a singleton with handlers`, async (t) => {
      const singleton = new Listener();
      const values = new Map([
        ['text', 'text'],
        ['object', {}],
        [Listener, singleton],
      ]);
      const factories = [...values].map(([provide, value]) => ({
        provide,
        useFactory: () => value,
        ...settings,
      }));
      const app = await start({ providers: [{ provide: 'singleton', useValue: singleton }, ...factories] });
      t.after(() => app.close());
      for (const [token, value] of values) expect(await app.resolve(token)).toBe(value);
    });
  }

  test('fails the start-up if it has returned handlers by then', () => {
    const providers = [
      { provide: 'hidden', useFactory, scope: Scope.TRANSIENT },
      { provide: 'user', inject: ['hidden'], useFactory: (hidden) => ({ hidden }) },
    ];
    return expect(start({ providers })).rejects.toThrow(/factory for hidden is transient/);
  });
});

describe('a lazy module', () => {
  const plainModule = (metadata, type = class Lazy {}) => (Module(metadata)(type), type);
  const load = (app, type) => app.get(LazyModuleLoader).load(() => type);
  const heard = [];
  const listenerNamed = (name, inject = []) => {
    class Named {
      // A placeholder, which Nest makes before the instance, does not have this.
      name = name;

      @On(Seen)
      note() {
        heard.push(this.name);
      }
    }
    inject.forEach((token, i) => Inject(token)(Named, undefined, i));
    return Named;
  };
  const whoHears = () => (publish(new Seen('lazy')), heard.splice(0).sort());

  test('that is loaded again while its providers are being built has its handlers when that load resolves', async () => {
    const [building, built] = [gate(), gate()];
    const slow = { provide: 'slow', useFactory: () => (building.open(), built.opened) };
    const lazy = plainModule({ providers: [listenerNamed('lazy'), slow] });
    const app = await start({});
    const first = load(app, lazy);
    await building.opened;
    const second = load(app, lazy).then(whoHears);
    await turn().then(built.open);
    expect((await Promise.all([first, second]))[1]).toEqual(['lazy']);
    await app.close();
  });
  /** A module that stays half built until the test lets it finish. */
  function slowModule() {
    const [started, finish] = [gate(), gate()];
    const slow = { provide: 'slow', useFactory: () => (started.open(), finish.opened) };
    const type = plainModule({ providers: [slow, listenerNamed('slow', ['slow'])] });
    return { type, started: started.opened, finish: () => finish.open(true) };
  }

  test('is subscribed once with its imports, however often it is loaded', async (t) => {
    const Eager = listenerNamed('eager');
    const eager = plainModule({ providers: [Eager], exports: [Eager] }, class EagerModule {});
    const inner = plainModule({ providers: [listenerNamed('inner')] }, class Inner {});
    const lazy = plainModule({
      imports: [eager, inner],
      providers: [listenerNamed('lazy'), { provide: 'alias', useExisting: Eager }],
    });
    const app = await start({ imports: [eager] });
    t.after(() => app.close());
    const before = whoHears();
    await Promise.all([load(app, lazy), load(app, lazy)]);
    const after = whoHears();
    await load(app, lazy);
    const all = ['eager', 'inner', 'lazy'];
    expect({ before, after, again: whoHears() }).toEqual({ before: ['eager'], after: all, again: all });
  });

  for (const hook of ['factory', 'onModuleInit', 'onApplicationBootstrap']) {
    test(`is subscribed once when a provider's ${hook} loads it`, async (t) => {
      const lazy = plainModule({ providers: [listenerNamed('lazy')] });
      const useFactory = (loader) =>
        hook === 'factory' ? loader.load(() => lazy) : { [hook]: () => loader.load(() => lazy) };
      const app = await start({ providers: [{ provide: 'loads', inject: [LazyModuleLoader], useFactory }] });
      t.after(() => app.close());
      expect(whoHears()).toEqual(['lazy']);
    });
  }

  test('is subscribed when its load begins before the start-up, and ends after it', async (t) => {
    const slow = slowModule();
    let loading;
    const useFactory = (loader) => ((loading = loader.load(() => slow.type)), slow.started);
    const app = await start({ providers: [{ provide: 'loads', inject: [LazyModuleLoader], useFactory }] });
    t.after(() => app.close());
    const before = whoHears();
    slow.finish();
    await loading;
    expect({ before, after: whoHears() }).toEqual({ before: [], after: ['slow'] });
  });

  test('is not subscribed half built when another load ends', async (t) => {
    const slow = slowModule();
    const app = await start({});
    t.after(() => app.close());
    const loading = load(app, slow.type);
    await slow.started;
    await load(app, plainModule({ providers: [listenerNamed('quick')] }, class Quick {}));
    const before = whoHears();
    slow.finish();
    await loading;
    expect({ before, after: whoHears() }).toEqual({ before: ['quick'], after: ['quick', 'slow'] });
  });

  test('keeps the scope of a provider that is half built during the start-up', async (t) => {
    const [started, finish] = [gate(), gate()];
    const lazy = plainModule({
      providers: [
        { provide: 'slow', useFactory: () => (started.open(), finish.opened) },
        { provide: 'dependent', inject: ['slow', REQUEST], useFactory: () => ({}) },
      ],
    });
    let loading;
    const useFactory = (loader) => ((loading = loader.load(() => lazy)), started.opened);
    const app = await start({ providers: [{ provide: 'loads', inject: [LazyModuleLoader], useFactory }] });
    t.after(() => app.close());
    finish.open(true);
    expect((await loading).introspect('dependent')).toEqual({ scope: Scope.REQUEST });
  });

  test('leaves an instance that has subscribed itself, also that of a transient factory', async (t) => {
    const app = await start({});
    t.after(() => app.close());
    const selfSubscribing = (name, scope?) => ({
      provide: name,
      scope,
      inject: [TypeMux],
      useFactory(mux) {
        const instance = new (listenerNamed(name))();
        subscribe(mux, instance);
        return instance;
      },
    });
    const providers = [selfSubscribing('singleton'), selfSubscribing('transient', Scope.TRANSIENT)];
    await (await load(app, plainModule({ providers }))).resolve('transient');
    expect(whoHears()).toEqual(['singleton', 'transient']);
  });

  test('is subscribed to the mux of its own application', async (t) => {
    const apps = [await start({}), await start({})];
    t.after(() => Promise.all(apps.map((app) => app.close())));
    await load(apps[0], plainModule({ providers: [listenerNamed('lazy')] }));
    const second = whoHears();
    apps[0].get(TypeMux).publish(new Seen('lazy'));
    expect({ first: heard.splice(0), second }).toEqual({ first: ['lazy'], second: [] });
  });

  @ConsumerGroup('mail')
  class Grouped extends Listener {}
  @Injectable({ scope: Scope.REQUEST })
  class PerRequest extends Listener {}

  for (const [provider, message] of [
    [Grouped, /Grouped has @ConsumerGroup, but is in a lazy module.*imported at start-up/],
    [PerRequest, /PerRequest has @On methods, but is request-scoped/],
  ]) {
    test(`fails each load with ${provider.name}, and subscribes nothing`, async (t) => {
      const app = await start({});
      t.after(() => app.close());
      const refused = plainModule({ providers: [listenerNamed('refused'), provider] });
      await expect(load(app, refused)).rejects.toThrow(message);
      await expect(load(app, refused)).rejects.toThrow(message);
      await load(app, plainModule({ providers: [listenerNamed('other')] }, class Other {}));
      expect(whoHears()).toEqual(['other']);
    });
  }

  test('has its request-scoped factories checked, also after a second load', async (t) => {
    const app = await start({});
    t.after(() => app.close());
    const hidden = { provide: 'hidden', useFactory: () => new Listener(), scope: Scope.REQUEST };
    const lazy = plainModule({ providers: [hidden] });
    const loaded = await load(app, lazy).then(() => load(app, lazy));
    await expect(loaded.resolve('hidden')).rejects.toThrow(/factory for hidden is request-scoped/);
  });
});
