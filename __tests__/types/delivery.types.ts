import { EventEmitter } from 'node:events';
import { EventEmitter as EventEmitter3 } from 'eventemitter3';
import type { Emitter } from 'mitt';
import { Query, TypeMux, type EventClass } from 'typemux';
import { fromMitt, toMitt } from 'typemux/mitt';
import { EventLoop, onBatch, Sources } from 'typemux/runtime';
import { typeOf } from './type-of.js';

class Placed {
  constructor(readonly id: string) {}
}
class Counted {
  readonly count = 0;
}
class CanShip extends Query<boolean> {}

const mux = new TypeMux();
declare const emitter: Emitter<{ id: string; placed: Placed }>;

typeOf(mux.ask(new CanShip())).is<boolean | undefined>(true);
typeOf(mux.askAllAsync(new CanShip())).is<Promise<boolean[]>>(true);
mux.on(CanShip, async () => true);
mux.on(CanShip, () => {});
export const listen = <E extends object>(type: EventClass<E>, handler: (event: E) => void) =>
  mux.on(type, handler);

for await (const event of mux.stream([Placed, Counted])) typeOf(event).is<Placed | Counted>(true);
for await (const event of new Sources(mux).stream('a', Placed)) typeOf(event).is<Placed>(true);
onBatch(mux, Placed, (events) => typeOf(events).is<Placed[]>(true));
typeOf(new EventLoop(mux).state(Counted)).is<Counted>(true);

fromMitt(emitter, mux, { id: (id) => new Placed(id) });
fromMitt(new EventEmitter(), mux, { id: (id: string) => new Placed(id) });
fromMitt(new EventEmitter3<{ id: [string] }>(), mux, { id: (id: string) => new Placed(id) });
toMitt(mux, emitter, { placed: Placed });
toMitt(mux, new EventEmitter3(), { placed: Placed });

// @ts-expect-error the answer has another type
mux.on(CanShip, () => 'yes');
// @ts-expect-error it is no query
mux.ask(new Placed('1'));
// @ts-expect-error a phase is made with no arguments
new EventLoop(mux, { phases: [Placed] });
// @ts-expect-error the emitter has no such name
fromMitt(emitter, mux, { ib: () => new Counted() });
// @ts-expect-error the payload has another type
fromMitt(emitter, mux, { id: (id: number) => new Placed(String(id)) });
// @ts-expect-error the name carries another class
toMitt(mux, emitter, { placed: Counted });
