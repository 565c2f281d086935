import { beforeEach, describe, expect, jest, test } from '@jest/globals';
import { publish, Recorder, TypeMux, unitOfWork, withPublisher } from 'typemux';
import { gate, turn } from '../support/async.js';
import { Ping } from '../support/events.js';
import { captureWarningCodes, captureWarnings, throwing } from '../support/observe.js';
import { runScript } from '../support/process.js';

const boom = new Error('boom');
const ignore = () => {};
const ping = (n = 0) => publish(new Ping(n));
const handWritten = (body) => body({});
let mux, recorder;

beforeEach(() => {
  mux = new TypeMux();
  recorder = Recorder.attach(mux);
});

describe('with a hand-written transaction', () => {
  const failingNested = () => unitOfWork(() => (ping(), Promise.reject(boom))).catch(ignore);
  const run = (work) => withPublisher(mux, unitOfWork, work, { transaction: handWritten }).catch(ignore);

  test.each([
    [
      'a nested unit without one fails, and the outer commits',
      failingNested,
      /^Ping was dropped.*no savepoint/,
    ],
    ['the same two deep', () => unitOfWork(failingNested), /no savepoint/],
    [
      'a nested unit commits its own, and the outer rolls back',
      () => unitOfWork(() => unitOfWork(() => ping(), { transaction: handWritten })).then(throwing(boom)),
      /^Ping was dropped.*independent: true/,
    ],
  ])('one warning when %s', async (_, work, message) => {
    const emitWarning = jest.spyOn(process, 'emitWarning').mockImplementation(ignore);
    await run(work);
    expect(emitWarning.mock.calls).toEqual([
      [expect.stringMatching(message), expect.objectContaining({ code: 'TYPEMUX_UNCERTAIN_OUTCOME' })],
    ]);
    expect(recorder.events).toEqual([]);
  });

  test.each([
    ['everything rolls back', () => failingNested().then(throwing(boom))],
    ['the failed nested unit had no events', () => unitOfWork(throwing(boom)).catch(ignore)],
    [
      'a savepoint on the same handle is rolled back',
      (tx) => unitOfWork(() => ping(), { transaction: (body) => body(tx) }).then(throwing(boom)),
    ],
  ])('no warning when %s', async (_, work) => {
    const warnings = captureWarnings();
    await run(work);
    expect(warnings).toEqual([]);
  });

  test('jobs that each start the next before they commit take linear warnings and constant memory', async () => {
    const script = `
      import { publish, unitOfWork, withPublisher } from 'typemux';
      class Done {}
      let [started, delivered, warnings] = [0, 0, 0];
      process.emitWarning = () => warnings++;
      const turn = () => new Promise(setImmediate);
      const job = () => unitOfWork(async () => {
        publish(new Done());
        if (++started < 50_000) setImmediate(job);
        await turn();
      }, { transaction: (body) => body({ connection: new Array(500).fill(0) }).then(turn) });
      withPublisher({ publish: () => delivered++ }, job);
      process.on('exit', () => console.log(delivered, warnings <= started));`;
    expect(await runScript(script, { flags: ['--max-old-space-size=64'] })).toMatchObject({
      code: 0,
      stdout: '50000 true\n',
    });
  });

  test('one such job that rolls back does not cost the events of all later jobs', async () => {
    const [codes, jobs, finished] = [captureWarningCodes(), [], gate()];
    const job = (n) => {
      const work = async () => {
        ping(n);
        if (n < 6) setImmediate(job, n + 1);
        else finished.open();
        await turn();
      };
      jobs.push(
        unitOfWork(work, {
          transaction: (body) =>
            body({})
              .then(turn)
              .then(n === 1 ? throwing(boom) : ignore),
        }),
      );
      jobs.at(-1).catch(ignore);
    };
    withPublisher(mux, job, 1);
    await finished.opened.then(() => Promise.allSettled(jobs));
    expect(recorder.events.map(({ n }) => n)).toEqual([3, 4, 5, 6]);
    expect(codes.filter((code) => code === 'TYPEMUX_UNCERTAIN_OUTCOME')).toHaveLength(1);
  });
});

test('withPublisher(mux) inside a unit for that mux delivers at once, with one warning', async () => {
  const warnings = captureWarnings();
  const work = async () => {
    withPublisher(new Recorder(), ping);
    expect(warnings).toEqual([]);
    withPublisher(mux, ping, 1);
    await unitOfWork(() => withPublisher(mux.child('billing'), ping, 2));
    throw boom;
  };
  await expect(withPublisher(mux, unitOfWork, work)).rejects.toBe(boom);
  expect({ delivered: recorder.events.length, warnings }).toEqual({
    delivered: 2,
    warnings: [expect.stringMatching(/^withPublisher\(mux\) was called inside a unit/)],
  });
});
