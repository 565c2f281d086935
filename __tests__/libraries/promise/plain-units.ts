import { currentTransaction, unitOfWork } from 'typemux';
import { throwing } from '../../support/observe.js';

export const endings = {
  commit: {},
  'async rollbackIf: false': { rollbackIf: async () => false },
  'rollbackIf: true': { rollbackIf: () => true },
  'beforeCommit throws': { beforeCommit: throwing(new Error('beforeCommit failed.')) },
};

export function plainUnits(databases) {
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
