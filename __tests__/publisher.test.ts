import {
  currentPublisher,
  publish,
  publishAsync,
  Recorder,
  StoppableEvent,
  TypeMux,
  unitOfWork,
  withPublisher,
} from 'typemux';
import { EventLoop, onBatch, Sources } from 'typemux/runtime';
import { Ping, Pong } from './support/events.js';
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

publisherContract('EventLoop', async (body) => {
  const mux = new TypeMux();
  const received = [];
  const loop = new EventLoop(mux);
  mux.on([Ping, Pong, RangeError], (event) => received.push(event));
  mux.onAny((event) => event.constructor.name === 'Foreign' && received.push(event));
  await body(loop);
  loop.enqueue(() => loop.exit());
  await loop.run();
  return received;
});

publisherContract(
  "a source's scope",
  endingInMux(
    (mux, body) =>
      new Promise((resolve, reject) => {
        new Sources(mux).add(
          'source',
          () => Promise.resolve(body(currentPublisher())).then(resolve, reject),
          { start: true },
        );
      }),
  ),
);

publisherContract(
  "a batch's scope",
  endingInMux(
    (parent, body) =>
      new Promise((resolve, reject) => {
        class Trigger extends StoppableEvent {}
        const mux = new TypeMux({ parent });
        onBatch(mux, Trigger, () => Promise.resolve(body(currentPublisher())).then(resolve, reject));
        mux.on(Trigger, (event) => event.stop());
        mux.publish(new Trigger());
      }),
  ),
);
