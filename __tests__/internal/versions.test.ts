import { afterEach, beforeAll, expect, jest, test } from '@jest/globals';
import * as current from 'typemux';
import { instrument } from 'typemux/otel';
import { EventLoop, onBatch, Sources } from 'typemux/runtime';
import { VERSION } from '../../src/internal/process-state.js';
import { Ping } from '../support/events.js';
import { manifest } from '../support/manual.js';
import { describeWithFirstRelease, firstRelease } from '../support/release.js';

test('the version in the global keys is that of the package', () => {
  expect(VERSION).toBe(manifest.version);
});

describeWithFirstRelease('the core beside version 0.1.0', () => {
  let old;
  beforeAll(async () => void (old = await firstRelease()));
  afterEach(() => current.setDefaultPublisher(undefined));

  test.each(['old', 'current'])(
    'the scope and the default of the %s version reach the other',
    async (owner) => {
      const [host, other] = owner === 'old' ? [old, current] : [current, old];
      const [mux, handler] = [new host.TypeMux(), jest.fn()];
      mux.on(Ping, handler);
      host.withPublisher(mux, () => other.publish(new Ping(1)));
      await host.withPublisher(mux, () => other.unitOfWork(() => host.publish(new Ping(2))));
      host.setDefaultPublisher(mux);
      await other.publishAsync(new Ping(3));
      expect(handler.mock.calls.map(([{ n }]) => n)).toEqual([1, 2, 3]);
      expect(() => other.publish({})).toThrow(/plain object/);
    },
  );

  test.each([
    (mux) => new current.TypeMux({ parent: mux }),
    (mux) => current.Recorder.attach(mux),
    (mux) => onBatch(mux, Ping, () => {}),
    (mux) => new EventLoop(mux),
    (mux) => new Sources(mux),
    (mux) => instrument(mux),
  ])("a part refuses another version's mux, and names both versions (%#)", (attach) => {
    expect(() => attach(new old.TypeMux())).toThrow(
      `typemux ${VERSION} cannot work with a TypeMux of typemux 0.1.0`,
    );
    const future = { [Symbol.for('typemux.version')]: { kind: 'mux', version: '9.0.0' } };
    expect(() => attach(future)).toThrow(/of typemux 9.0.0. Install one version/);
  });

  test("the old version cannot reach this version's internals", () => {
    expect(() => old.Recorder.attach(new current.TypeMux())).toThrow(/needs a TypeMux/);
  });

  test('units of two versions do not join each other', async () => {
    const recorder = new current.Recorder();
    const ping = () => current.publish(new Ping());
    await expect(old.unitOfWork(() => current.unitOfWork(ping))).rejects.toThrow(
      /a unit of work of typemux 0.1.0/,
    );
    await current.withPublisher(recorder, current.unitOfWork, async () => {
      await old.unitOfWork(ping);
      expect(recorder.events).toEqual([]);
    });
    expect(recorder.events).toHaveLength(1);
  });
});
