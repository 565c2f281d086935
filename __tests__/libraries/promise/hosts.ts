import { withPublisher } from 'typemux';
import { EventLoop, onBatch, Sources } from 'typemux/runtime';

class Start {}

/** What a program runs in. Each calls `run(stop)` once, and resolves when it has cleaned up. */
export const hosts = {
  request: (mux, run, publisher = mux) => withPublisher(publisher, run, () => {}),
  async source(mux, run) {
    const sources = new Sources(mux);
    await new Promise((resolve) => {
      const source = (signal) => run(() => void (signal.aborted || sources.stop('program'))).then(resolve);
      sources.add('program', source, { start: true });
    });
    await sources.close();
  },
  async loop(mux, run) {
    const loop = new EventLoop(mux);
    loop.enqueue(() => run(() => loop.exit()).then(() => loop.exit()));
    await loop.run();
  },
  async batch(mux, run) {
    let [subscription, calls] = [undefined, 0];
    await new Promise((resolve) => {
      const call = () => calls++ === 0 && run(() => mux.publish(new Start())).then(resolve);
      subscription = onBatch(mux, Start, call, { restart: true });
      mux.publish(new Start());
    });
    subscription.unsubscribe();
  },
};
