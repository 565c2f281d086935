import { Inject, type NestModule } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { TypeMux } from '../mux/index.js';
import type { Publisher } from '../publisher.js';
import { runInScope } from '../scope.js';

/** There is no adapter in an application without HTTP, and no `init$` before NestJS 11.1.4. */
type Host = Partial<Pick<HttpAdapterHost, 'httpAdapter' | 'init$'>>;

/** Opens a scope before any of Nest's own work on a request, so that guards, filters and middleware are inside it. */
export class RequestScopeModule implements NestModule {
  readonly #host: Host;
  readonly #publisher: Publisher;
  #scopedAdapter: Host['httpAdapter'];

  constructor(host: Host, publisher: Publisher) {
    this.#host = host;
    this.#publisher = publisher;
    // A testing module gets its adapter only in createNestApplication().
    if (host.httpAdapter) this.configure();
    else host.init$?.subscribe(() => this.configure());
  }

  /** Nest also calls this, before it adds the modules' middleware. Without `init$`, that is the first chance. */
  configure(): void {
    const adapter = this.#host.httpAdapter;
    if (!adapter || adapter === this.#scopedAdapter) return;
    this.#scopedAdapter = adapter;
    adapter.use((_request: unknown, _response: unknown, next: () => void) =>
      runInScope(this.#publisher, () => next()),
    );
  }
}

Inject(HttpAdapterHost)(RequestScopeModule, undefined, 0);
Inject(TypeMux)(RequestScopeModule, undefined, 1);
