import { expect, test } from '@jest/globals';
import { publish, TypeMux, unitOfWork } from 'typemux';
import { captureWarnings } from '../support/observe.js';
import { useServices } from './services.js';
import { Booked, Placed } from './setup.js';

const { startService } = useServices();
const ignore = () => {};
class Local {}

async function serviceWithGroup() {
  const service = await startService();
  await service.declare('next', { types: [Booked] });
  return service;
}

test("a nested unit's own beforeCommit that hides a registered event warns once", async () => {
  const warnings = captureWarnings();
  const { transact, outbox, stats } = await serviceWithGroup();
  const nested = (event, beforeCommit) => transact(() => unitOfWork(() => publish(event), { beforeCommit }));
  await nested(new Local(), ignore);
  await nested(new Booked(1), [ignore, outbox.add]);
  await nested(new Booked(2), undefined);
  expect(warnings).toEqual([]);
  await nested(new Booked(3), new TypeMux());
  await nested(new Booked(4), ignore);
  expect({ warnings, stored: (await stats('next')).backlog }).toEqual({
    warnings: [expect.stringMatching(/Booked is registered, but no group gets it, because a nested unit/)],
    stored: 2,
  });
});

test.each([
  ['publishes it with no inbox', false, ({ n }) => publish(new Booked(n)), /group with no inbox/],
  [
    'hides it from its inbox',
    true,
    ({ n }) => unitOfWork(() => publish(new Booked(n)), { beforeCommit: ignore }),
    /nested unit/,
  ],
  ['stores it in a unit', false, ({ n }, { commit }) => commit(new Booked(n), new Local()), undefined],
  ['publishes it in an inbox', true, ({ n }) => publish(new Booked(n)), undefined],
])(
  "a group's handler that %s warns once, if the event is not stored",
  async (_, hasInbox, handle, warning) => {
    const warnings = captureWarnings();
    const service = await serviceWithGroup();
    await service.join('first', hasInbox ? { inbox: service.inbox } : {}, (event) => handle(event, service));
    await service.commit(new Placed(1), new Placed(2));
    await service.settled('first');
    expect({ warnings, stored: (await service.stats('next')).backlog }).toEqual(
      warning ? { warnings: [expect.stringMatching(warning)], stored: 0 } : { warnings: [], stored: 2 },
    );
  },
);
