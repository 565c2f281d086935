import type { DynamicModule, FactoryProvider, ModuleMetadata, Provider } from '@nestjs/common';
import { APP_INTERCEPTOR, LazyModuleLoader, ModulesContainer } from '@nestjs/core';
import { checkFunction, checkOptions } from '../internal/arguments.js';
import { TypeMux } from '../mux/index.js';
import { Application, APPLICATION } from './application.js';
import { InstanceFinder } from './discovery/instance-finder.js';
import { watchLazyLoads } from './discovery/lazy-modules.js';
import { checkNestVersion } from './nest-version.js';
import { checkModuleOptions, type TypeMuxModuleOptions } from './options.js';
import { createApplicationMux } from './reception.js';
import { RequestScopeModule } from './request-scope-module.js';
import { scopeInterceptor } from './scopes.js';

interface AsyncOptions {
  imports?: ModuleMetadata['imports'];
  inject?: FactoryProvider['inject'];
  useFactory: (...injected: never[]) => TypeMuxModuleOptions | Promise<TypeMuxModuleOptions>;
}

const OPTIONS = Symbol('TypeMuxModuleOptions');

/**
 * A global module that provides a `TypeMux`, subscribes every provider's `@On` methods, and makes `publish` work
 * everywhere in the application. Import it once.
 *
 * @example
 * const imports = [TypeMuxModule.forRoot()];
 */
export class TypeMuxModule {
  static forRoot(options: TypeMuxModuleOptions = {}): DynamicModule {
    checkModuleOptions(options);
    return TypeMuxModule.forRootAsync({ useFactory: () => options });
  }

  static forRootAsync(options: AsyncOptions): DynamicModule {
    checkNestVersion();
    checkOptions(options, ['imports', 'inject', 'useFactory'], 'TypeMuxModule.forRootAsync');
    const { imports = [], inject = [], useFactory } = options;
    checkFunction(useFactory, 'TypeMuxModule.forRootAsync', 'useFactory');
    watchLazyLoads();
    const providers: Provider[] = [
      {
        provide: OPTIONS,
        inject,
        useFactory: async (...injected: never[]) => checkModuleOptions(await useFactory(...injected)),
      },
      { provide: TypeMux, useFactory: createApplicationMux },
      {
        provide: InstanceFinder,
        inject: [ModulesContainer, LazyModuleLoader],
        useFactory: (...injected: ConstructorParameters<typeof InstanceFinder>) =>
          new InstanceFinder(...injected),
      },
      {
        provide: APPLICATION,
        inject: [TypeMux, OPTIONS, InstanceFinder],
        useFactory: (...injected: ConstructorParameters<typeof Application>) => new Application(...injected),
      },
      { provide: APP_INTERCEPTOR, inject: [TypeMux], useFactory: scopeInterceptor },
    ];
    return {
      module: TypeMuxModule,
      global: true,
      imports: [RequestScopeModule, ...imports],
      providers,
      exports: [TypeMux, APPLICATION],
    };
  }
}
