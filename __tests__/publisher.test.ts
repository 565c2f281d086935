import {
  currentPublisher,
  publish,
  publishAsync,
  Recorder,
  TypeMux,
  unitOfWork,
  withPublisher,
} from 'typemux';
import { publisherContract } from './support/publisher-contract.js';

/** Puts a mux that takes every event behind the publisher under test. */
const endingInMux = (run) => async (body) => {
  const mux = new TypeMux();
  const received = [];
  mux.onAny((event) => received.push(event));
  await run(mux, body);
  return received;
};

publisherContract(
  'TypeMux',
  endingInMux((mux, body) => body(mux)),
);

publisherContract(
  'a child mux',
  endingInMux((parent, body) => body(new TypeMux({ parent }))),
);

publisherContract(
  'a forwarding Recorder',
  endingInMux((forwardTo, body) => body(new Recorder({ forwardTo }))),
);

publisherContract('Recorder', async (body) => {
  const recorder = new Recorder();
  await body(recorder);
  return recorder.events;
});

publisherContract(
  'the scope of a mux',
  endingInMux((mux, body) => withPublisher(mux, body, { publish, publishAsync })),
);

publisherContract('the scope of a one-method publisher', async (body) => {
  const received = [];
  await withPublisher({ publish: (event) => received.push(event) }, body, { publish, publishAsync });
  return received;
});

publisherContract(
  'a unit of work',
  endingInMux((mux, body) => withPublisher(mux, unitOfWork, () => body(currentPublisher()))),
);
