import { expect, test } from '@jest/globals';
import { TypeMux } from 'typemux';
import { describeEachCombination } from '../each-combination.js';
import { checkPromise, TIMEOUT_MS } from './check-promise.js';
import { plainUnits } from './plain-units.js';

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
