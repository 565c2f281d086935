export interface Payload {
  n: number;
}
export type Handler = (event: Payload) => unknown;

/** A kind of event. Libraries that route by name use `key`, and the others `type`. */
export interface Kind {
  readonly key: string;
  readonly type: new (n: number) => Payload;
  readonly handlers: readonly Handler[];
}

export interface Workload {
  readonly kinds: readonly Kind[];
  /** The events to publish in turn, made beforehand, with the key and the kind's index of each. */
  readonly events: readonly Payload[];
  readonly keys: readonly string[];
  readonly indexes: readonly number[];
  /** Throws unless every handler saw every event of its kind, over this many passes through `events`. */
  readonly check: (passes: number) => void;
}

export const EVENTS = 1024;

// From source text, so that each class and each handler is code of its own, as in a real program.
function evaluate(source: string, sums: Int32Array): unknown {
  // eslint-disable-next-line @typescript-eslint/no-implied-eval, @typescript-eslint/no-unsafe-call
  return new Function('sums', `return ${source}`)(sums);
}

export function createWorkload(classes: number, handlers: number, isAsync = false): Workload {
  const sums = new Int32Array(classes * handlers);
  const kinds = Array.from({ length: classes }, (_, c): Kind => ({
    key: evaluate(`'event.${c}'`, sums) as string,
    type: evaluate(`class Event${c} { constructor(n) { this.n = n; } }`, sums) as Kind['type'],
    handlers: Array.from(
      { length: handlers },
      (_, h) =>
        evaluate(
          `${isAsync ? 'async ' : ''}(event) => { sums[${c * handlers + h}] += event.n; }`,
          sums,
        ) as Handler,
    ),
  }));
  const indexes = Array.from({ length: EVENTS }, (_, i) => i % classes);
  const kindAt = (i: number): Kind => kinds[i % classes] as Kind;
  const events = indexes.map((_, i) => new (kindAt(i).type)(1 + (i % 7)));
  return {
    kinds,
    events,
    indexes,
    keys: indexes.map((_, i) => kindAt(i).key),
    check: (passes) => {
      sums.forEach((sum, slot) => {
        const perPass = events.reduce(
          (total, { n }, i) => total + (indexes[i] === Math.floor(slot / handlers) ? n : 0),
          0,
        );
        if (sum !== Math.imul(perPass, passes)) throw new Error(`Handler ${slot} has a wrong checksum.`);
      });
    },
  };
}
