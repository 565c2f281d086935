import { bindPublisher, currentTransaction, unitOfWork } from 'typemux';

type Transaction<Tx> = <T>(body: (tx: Tx) => Promise<T>) => Promise<T>;

/** Runs a test in a transaction that rolls back. The test gets a `transaction` for the service, which opens savepoints. */
export async function rolledBack<Tx>(
  transaction: Transaction<Tx>,
  test: (savepoint: Transaction<Tx>) => Promise<void>,
): Promise<void> {
  // The test itself stays outside the unit, which would hold its events and drop them.
  const runTest = bindPublisher(test);
  const work = (): Promise<void> => {
    const inTest: Transaction<Tx> = bindPublisher((body) => unitOfWork(body));
    return runTest((body) => (currentTransaction(transaction) ? unitOfWork(body) : inTest(body)));
  };
  await unitOfWork(work, { transaction, rollbackIf: () => true });
}
