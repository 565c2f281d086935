import { expect, test } from '@jest/globals';
import { currentTransaction, TypeMux, unitOfWork } from 'typemux';
import { throwing } from '../../support/observe.js';
import { describeEachCombination } from '../each-combination.js';
import { checkPromise, TIMEOUT_MS } from './check-promise.js';

const endings = {
  commit: {},
  'async rollbackIf: false': { rollbackIf: async () => false },
  'rollbackIf: true': { rollbackIf: () => true },
  'beforeCommit throws': { beforeCommit: throwing(new Error('beforeCommit failed.')) },
};

function plainUnits(databases) {
  const transactions = databases.map((database) => database.create());
  return {
    unit: ({ index, mode, ending }, work) =>
      unitOfWork(work, {
        transaction: mode === 'inherited' ? undefined : transactions[index],
        independent: mode === 'independent',
        ...endings[ending],
      }),
    tx: (index) => currentTransaction(transactions[index]),
    detach: (start) => start(),
  };
}

describeEachCombination(({ name }, open) => {
  test(
    'the delivered events are the committed rows',
    async () => {
      const databases = [await open(), await open()];
      const { writes, rows } = await checkPromise(name, databases, plainUnits(databases), new TypeMux());
      expect({ someCommitted: rows > 0, someUndone: rows < writes }).toEqual({
        someCommitted: true,
        someUndone: true,
      });
    },
    TIMEOUT_MS,
  );
});
