// Compiled three ways by decorators.test.ts. It prints what it saw as JSON.
import { TypeMux } from 'typemux';
import { On, subscribe } from 'typemux/decorators';

class Placed {
  readonly placed = true;
}
class Shipped {
  readonly shipped = true;
}

const calls: string[] = [];

class Mailer {
  constructor(readonly id: string) {}

  @On(Placed)
  receipt(event: Placed) {
    calls.push(`${this.id} receipt ${event.placed}`);
  }

  @On([Placed, Shipped], { priority: 1 })
  first() {
    calls.push(`${this.id} first`);
  }
}

class Courier extends Mailer {
  @On(Placed)
  override receipt() {
    calls.push(`${this.id} overridden`);
  }
}

function attempt(define: () => object) {
  try {
    const mux = new TypeMux();
    subscribe(mux, define());
    return mux.handlerNames(Placed);
  } catch (error) {
    return (error as Error).message;
  }
}

const mux = new TypeMux();
const subscription = subscribe(mux, new Mailer('a'), new Mailer('b'), new Courier('c'));
const names = mux.handlerNames(Placed);
mux.publish(new Placed());
subscription.unsubscribe();
mux.publish(new Placed());

const inferred = attempt(() => {
  class Inferred {
    @On()
    handle(event: Placed) {
      return event;
    }
  }
  return new Inferred();
});

const union = attempt(() => {
  class Union {
    @On()
    handle(event: Placed | Shipped) {
      return event;
    }
  }
  return new Union();
});

const onStatic = attempt(() => {
  class Static {
    @On(Placed)
    static handle() {}
  }
  return new Static();
});

export class Mistyped {
  // @ts-expect-error the parameter does not accept the class
  @On(Shipped)
  other(event: Placed) {
    return event;
  }

  // @ts-expect-error the parameter accepts only one of the classes
  @On([Placed, Shipped])
  narrow(event: Placed) {
    return event;
  }
}

console.log(JSON.stringify({ names, calls, inferred, union, onStatic }));
