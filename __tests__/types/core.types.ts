import { bindPublisher, publish, publishLazy, Recorder, TypeMux, withPublisher } from 'typemux';
import type { EventClass, Handler, Publisher } from 'typemux';
import { typeOf } from './type-of.js';

abstract class Base {
  abstract readonly id: string;
}
class Placed extends Base {
  readonly id = 'placed';
}
class Counted {
  private constructor(readonly count: number) {}
}

const mux = new TypeMux();
const recorder = new Recorder();
export const publishers: Publisher[] = [mux, recorder, { publish: () => {} }];

mux.on(Base, (event) => typeOf(event).is<Base>(true));
mux.once(Counted, (event) => typeOf(event).is<Counted>(true));
mux.on([Placed, Counted], (event) => typeOf(event).is<Placed | Counted>(true));
mux.on([Placed, Counted] as const, (event) => typeOf(event).is<Placed | Counted>(true));
mux.on(Error, (event) => typeOf(event).is<Error>(true));
mux.onAny((event) => typeOf(event).is<object>(true));
mux.on(Placed, (event: Base) => event.id);
mux.notices.on('error', ({ error }) => typeOf(error).is<unknown>(true));

export function listen<E extends object>(type: EventClass<E>, handler: Handler<E>) {
  mux.off(type, handler);
  return mux.on(type, handler);
}

export async function disposing() {
  await using scoped = new TypeMux();
  using subscription = scoped.on(Placed, () => {});
  using attached = Recorder.attach(scoped);
  return [subscription, attached];
}

typeOf(recorder.single(Counted)).is<Counted>(true);
typeOf(recorder.ofType(Base)).is<Base[]>(true);
typeOf(recorder.waitFor(Counted, { where: ({ count }) => count > 1 })).is<Promise<Counted>>(true);
typeOf(withPublisher(mux, (n: number) => String(n), 1)).is<string>(true);
typeOf(withPublisher(mux, async () => 1)).is<Promise<number>>(true);
typeOf(withPublisher(mux, () => ({}) as PromiseLike<number>)).is<Promise<number>>(true);
typeOf(bindPublisher((n: number) => [n])(1)).is<number[]>(true);

// @ts-expect-error the handler wants another class
mux.on(Placed, (event: Counted) => event);
// @ts-expect-error the handler takes only one of the classes
mux.on([Placed, Counted], (event: Placed) => event);
// @ts-expect-error a name is no class
mux.on('Placed', () => {});
// @ts-expect-error an instance is no class
mux.on(new Placed(), () => {});
// @ts-expect-error a primitive is no event
publish('placed');
// @ts-expect-error no such mode
void mux.publishAsync(new Placed(), { mode: 'fast' });
// @ts-expect-error no such notice
mux.notices.on('eror', () => {});
// @ts-expect-error the argument does not fit
withPublisher(mux, (n: number) => n, 'one');
// @ts-expect-error create gives another class
publishLazy(Counted, () => new Placed());
// @ts-expect-error the list is read-only
recorder.events.push(new Placed());
