import Emittery from 'emittery';
import mitt from 'mitt';
import { publishAsync } from 'typemux';
import { fromMitt, toMitt } from 'typemux/mitt';
import { instrument } from 'typemux/otel';
import { EventLoop, onBatch, Sources } from 'typemux/runtime';
import { Ping } from './support/events.js';
import { partContract } from './support/part-contract.js';
import { telemetry } from './support/telemetry.js';

const parts = {
  stream(mux, handle, report) {
    const stream = mux.stream(Ping, { capacity: 1 });
    void (async () => {
      for await (const event of stream) await (async () => handle(event))().catch(report);
    })();
    return { send: (event) => mux.publishAsync(event) };
  },
  batch(mux, handle) {
    onBatch(mux, Ping, ([event]) => handle(event), { maxSize: 1 });
    return { send: (event) => mux.publish(event) };
  },
  source(mux, handle) {
    mux.on(Ping, handle);
    const sources = new Sources(mux);
    const send = (event) =>
      sources.add(`s${event.n}`, () => publishAsync(event, { mode: 'isolated' }), { start: true });
    return { send };
  },
  'source on a loop'(mux, handle) {
    mux.on(Ping, handle);
    const loop = new EventLoop(mux);
    const sources = new Sources(loop);
    void loop.run();
    const send = (event) =>
      sources.add(`s${event.n}`, () => publishAsync(event, { mode: 'isolated' }), { start: true });
    return { send };
  },
  loop(mux, handle) {
    mux.on(Ping, handle);
    const loop = new EventLoop(mux);
    void loop.run();
    return { send: (event) => loop.publishAsync(event, { mode: 'isolated' }) };
  },
  fromMitt(mux, handle) {
    mux.on(Ping, handle);
    const emitter = mitt();
    fromMitt(emitter, mux, { ping: (event) => event });
    return { send: (event) => emitter.emit('ping', event), neverThrows: true };
  },
  toMitt(mux, handle) {
    const emitter = new Emittery();
    emitter.on('ping', handle);
    toMitt(mux, emitter, { ping: Ping });
    return { send: (event) => mux.publish(event) };
  },
  tracing(mux, handle) {
    instrument(mux, telemetry().providers);
    mux.on(Ping, handle);
    return { send: (event) => mux.publish(event) };
  },
};

for (const [name, attach] of Object.entries(parts)) partContract(name, attach);
