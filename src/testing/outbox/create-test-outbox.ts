import { checkBoolean, checkOptions, invalidArgument } from '../../internal/arguments.js';
import type { Outbox, OutboxOptions } from '../../outbox/index.js';
import {
  assembleOutbox,
  checkCommonOptions,
  COMMON_OPTIONS,
  outboxInternalsOf,
} from '../../outbox/internals.js';
import { MemoryStorage } from './memory-storage.js';
import { Runner } from './runner.js';

interface SettleOptions {
  /** Resolves even if a delivery failed. The event then waits for its retry, or is a dead letter. */
  allowFailures?: boolean | undefined;
}

/**
 * An outbox in memory, with a clock of its own. It delivers only when the test asks.
 *
 * @example
 * const testOutbox: TestOutbox = createTestOutbox({ registry });
 */
export interface TestOutbox extends Outbox {
  /** Delivers every event that is due, follow-ups included. Then it rejects with the error of the first failed delivery. */
  settle(options?: SettleOptions): Promise<void>;
  /** Like `settle`, while this many milliseconds pass on the outbox's clock. Each retry and each scheduled event comes at its time. */
  advance(ms: number, options?: SettleOptions): Promise<void>;
}

/**
 * Makes an outbox for tests, which needs no database and no real time. Make one for each test.
 *
 * @example
 * const testOutbox = createTestOutbox({ registry });
 * const bus = createEventBus({ outbox: testOutbox });
 * bus.group('mail').on(OrderPlaced, sendReceipt);
 * await bus.start();
 * await bus.unitOfWork(() => placeOrder('42'));
 * await testOutbox.settle();
 */
export function createTestOutbox(
  options: Pick<OutboxOptions, 'registry' | 'keyOf' | 'onUnrouted' | 'context'>,
): TestOutbox {
  checkOptions(options, COMMON_OPTIONS, 'createTestOutbox');
  checkCommonOptions(options, 'createTestOutbox');
  const storage = new MemoryStorage((signal): Promise<unknown> => runner.advance(0, 'idle', signal));
  const outbox = assembleOutbox(storage, { ...options }, (_, { caller }) =>
    Promise.reject(
      new TypeError(
        `${caller}() keeps its position in a database, so it cannot use a test outbox. Give the events to outbox.receive().`,
      ),
    ),
  );
  const runner = new Runner(storage, outboxInternalsOf(outbox, 'createTestOutbox'));

  async function run(caller: string, ms: number, settings: SettleOptions = {}): Promise<void> {
    if (!Number.isFinite(ms) || ms < 0) throw invalidArgument(caller, 'a number of milliseconds from 0', ms);
    checkOptions(settings, ['allowFailures'], caller);
    const { allowFailures = false } = settings;
    checkBoolean(allowFailures, caller, 'allowFailures');
    const errors = await runner.advance(ms, caller);
    if (errors.length > 0 && !allowFailures) throw errors[0];
  }

  return Object.assign(outbox, {
    settle: (settings?: SettleOptions) => run('settle', 0, settings),
    advance: (ms: number, settings?: SettleOptions) => run('advance', ms, settings),
  });
}
