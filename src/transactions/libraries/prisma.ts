import { checkMethod, createTransaction } from '../create-transaction.js';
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
  const { readOnly, maxWait, timeout } = options;
  const isolationLevel = options.isolationLevel?.replace(/(?:^| )(\w)/g, (_, initial: string) =>
    initial.toUpperCase(),
  );
  return createTransaction<Tx>(
    {
      database: prisma,
      begin: (body) =>
        prisma.$transaction(
          async (tx) => {
            if (readOnly) await tx.$executeRawUnsafe('set transaction read only');
            await body(tx);
          },
          { isolationLevel, maxWait, timeout } as never,
        ),
      query: queryPrisma,
    },
    options,
  );
}

export function queryPrisma(
  tx: PrismaHandle,
  text: string,
  values: readonly unknown[],
): PromiseLike<unknown> {
  return tx.$queryRawUnsafe(text, ...values);
}
