import { checkBoolean, checkOptions } from '../../internal/arguments.js';
import { outdatedPeer } from '../../internal/outdated-peer.js';
import { checkMethod } from '../../transactions/internals.js';
import { APPLICATION, type Application } from '../application.js';
import { ClsDatabase, type AdapterOptions } from './cls-database.js';

/** An adapter of `@nestjs-cls/transactional`, typed by its shape so that the package stays optional. */
interface Adapter {
  optionsFactory(connection: never, extraProviders: never): object;
}

interface AdapterInternals {
  optionsFactory(connection: object, extraProviders?: unknown[]): AdapterOptions;
  extraProviderTokens?: unknown[];
  defaultTxOptions?: object;
}

/**
 * Wraps an adapter of `@nestjs-cls/transactional`, so that every `@Transactional()` method is a unit of work. If
 * `TypeMuxModule` has an outbox, events are stored in that transaction. Pass `outbox: false` for another database.
 *
 * @example
 * import { TransactionalAdapterTypeOrm } from '@nestjs-cls/transactional-adapter-typeorm';
 * const adapter = withEvents(new TransactionalAdapterTypeOrm({ dataSourceToken: 'DATA_SOURCE' }));
 */
export function withEvents<A extends Adapter>(adapter: A, options: { outbox?: boolean | undefined } = {}): A {
  checkMethod(adapter, 'optionsFactory', 'withEvents', 'an adapter of @nestjs-cls/transactional');
  checkOptions(options, ['outbox'], 'withEvents');
  const { outbox = true } = options;
  checkBoolean(outbox, 'withEvents', 'outbox');
  const inner = adapter as unknown as AdapterInternals;

  const overrides: AdapterInternals = {
    extraProviderTokens: [...(inner.extraProviderTokens ?? []), APPLICATION],
    optionsFactory(connection, extraProviders) {
      if (!extraProviders) {
        const remedy = 'Run: npm install @nestjs-cls/transactional@^3.2.0';
        throw outdatedPeer('withEvents()', '@nestjs-cls/transactional 3.2', remedy);
      }
      const application = extraProviders.at(-1) as Application;
      const original = inner.optionsFactory(connection, extraProviders.slice(0, -1));
      const database = new ClsDatabase(
        connection,
        original,
        inner.defaultTxOptions ?? {},
        outbox ? application.outbox : undefined,
        application.publisher,
      );
      application.databases.push(database);
      return { ...original, ...database.wrappers() };
    },
  };
  return Object.assign(Object.create(adapter) as A, overrides);
}
