import { onAbort } from '../../internal/abort.js';
import { checkFunction, checkOptions } from '../../internal/arguments.js';
import { internalsOf, type TypeMux } from '../../mux/index.js';
import type { Publisher } from '../../publisher.js';
import { Inbox } from '../inbox/inbox.js';
import type { ConsumeOptions, Consumer } from '../outbox.js';
import { queueOf } from '../pg-boss/job-format.js';
import { startConsumer, type OutboxContext } from './consumer.js';
import { CONSUME_OPTIONS, resolveGroup } from './group.js';
import { selectTypes, watchHandlers } from './handler-checks.js';
import { MuxProcessor } from './mux-processor.js';

export async function consume(
  context: OutboxContext,
  name: string,
  mux: TypeMux,
  options: ConsumeOptions = {},
  publisher?: Publisher,
): Promise<Consumer> {
  const queue = queueOf(name, 'consume');
  const internals = internalsOf(mux, 'consume');
  internals.checkOpen('consume');
  checkOptions(options, CONSUME_OPTIONS, 'consume');
  const { types, retryIf } = options;
  if (retryIf !== undefined) checkFunction(retryIf, 'consume', 'retryIf');
  const group = resolveGroup(queue, selectTypes(internals, context.registry, types), options);
  const inbox =
    options.inbox === undefined ? undefined : await Inbox.open({ ...context, group }, options.inbox);

  const processor = new MuxProcessor({ ...context, group, mux, inbox, retryIf, publisher });
  const beside = (stopping: AbortSignal, stop: () => Promise<void>): void => {
    const closing = (): void => {
      internals.beginWork();
      void stop().then(() => internals.endWork());
    };
    onAbort(stopping, watchHandlers(internals, context.registry, group, types !== undefined));
    onAbort(stopping, internals.addLifecycleHooks({ closing }));
  };
  const consumer = await startConsumer(context, group, processor, { mux, inbox, beside });
  if (internals.closed) await consumer.stop();
  return consumer;
}
