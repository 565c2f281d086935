import { createTransaction } from '../create-transaction.js';
import { checkMethod, dialectNamed, type HandleRules } from '../library.js';
import { checkTransactionOptions, type TransactionFunction, type TransactionOptions } from '../options.js';

interface PrismaHandle {
  $queryRawUnsafe(text: string, ...values: unknown[]): PromiseLike<unknown>;
  $executeRawUnsafe(text: string): PromiseLike<unknown>;
}

interface PrismaOptions extends TransactionOptions {
  /** How long Prisma waits for a connection, in milliseconds. Its default is 2,000. */
  maxWait?: number | undefined;
  /** Prisma rolls back after this many milliseconds. Its default is 5,000. */
  timeout?: number | undefined;
}

/**
 * Interactive transactions on a Prisma client. `tx` is the transaction client, with your models.
 *
 * @example
 * const transaction = prismaTransaction(prisma, { timeout: 30_000 });
 */
export function prismaTransaction<Tx extends PrismaHandle>(
  prisma: { $transaction(body: (tx: Tx) => Promise<void>, options?: never): PromiseLike<unknown> },
  options: PrismaOptions = {},
): TransactionFunction<Tx> {
  checkMethod(prisma, '$transaction', 'prismaTransaction', 'a PrismaClient');
  checkTransactionOptions(options, 'prismaTransaction', ['maxWait', 'timeout']);
  const { maxWait, timeout } = options;
  const isolationLevel = options.isolationLevel?.replace(/(?:^| )(\w)/g, (_, initial: string) =>
    initial.toUpperCase(),
  );
  return createTransaction<Tx>(
    {
      ...prismaHandle,
      database: prisma,
      ignoresReadOnly: true,
      begin: (body) => prisma.$transaction(body, { isolationLevel, maxWait, timeout } as never),
    },
    options,
  );
}

export const prismaHandle: HandleRules<PrismaHandle> = {
  query: (tx, text, values) => tx.$queryRawUnsafe(text, ...values),
  skipsRollback: () => true,
  // Prisma has no public name for its provider. The tests on each database fail if this one changes.
  dialect: (tx) => dialectNamed((tx as { _activeProvider?: string })._activeProvider),
};
