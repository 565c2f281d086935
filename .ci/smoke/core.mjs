import { deepStrictEqual } from 'node:assert';
import console from 'node:console';
import { setTimeout } from 'node:timers/promises';
import { publish, Recorder, TypeMux, unitOfWork, withPublisher } from 'typemux';
import { EventRegistry } from 'typemux/cloudevents';

class Placed {
  constructor(id) {
    this.id = id;
  }
}

// Concurrent requests keep their own scope, and the one that fails delivers nothing.
async function request(id) {
  const mux = new TypeMux();
  const recorder = Recorder.attach(mux);
  const work = async () => {
    await setTimeout(3 - id);
    publish(new Placed(id));
    if (id === 2) throw new Error('declined');
  };
  await withPublisher(mux, () => unitOfWork(work)).catch(() => undefined);
  return recorder.events.map((event) => event.id);
}
deepStrictEqual(await Promise.all([0, 1, 2].map(request)), [[0], [1], []]);

const registry = new EventRegistry({ source: '/smoke' }).add(Placed, { type: 'placed' });
deepStrictEqual(await registry.decode(registry.encode(new Placed(new Date(0)))), new Placed(new Date(0)));
console.log('ok');
