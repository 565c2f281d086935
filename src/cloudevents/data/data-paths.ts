import { checkLimit, type Limits } from '../limits.js';

// Dates and values travel as plain JSON, which any language reads. The attributes `datadates` and `datavalues` list
// where they were, as in "$.placedAt,$.lines.*.due". Their characters need no escaping in an HTTP header, which
// several SDKs would not undo.

export const ANY_INDEX = '*';

export function escapeKey(key: string | number): string {
  return String(key).replace(/\W/g, (unit) => `~${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** A path in which `*` stands for every index. It collects what is found at the positions that it matches. */
class Pattern {
  hasString = false;
  /** The value names at the first position; `''` for plain data. */
  names: string | undefined;
  hasOtherNames = false;
  #children: Map<string | undefined, Pattern> | undefined;

  child(key: string | number): Pattern {
    const name = typeof key === 'number' ? undefined : key;
    const child = (this.#children ??= new Map<string | undefined, Pattern>()).get(name) ?? new Pattern();
    this.#children.set(name, child);
    return child;
  }
}

/** One position in an event's data. It links to its parent, so that a long key is never copied. */
export class Position {
  readonly depth: number;
  readonly pattern: Pattern;

  constructor(
    readonly parent?: Position,
    readonly key: string | number = '$',
  ) {
    this.depth = parent ? parent.depth + 1 : 0;
    this.pattern = parent ? parent.pattern.child(key) : new Pattern();
  }

  /** As JavaScript code would reach it, for messages. */
  describe(): string {
    if (!this.parent) return '';
    return this.parent.describe() + (typeof this.key === 'number' ? `[${this.key}]` : `.${this.key}`);
  }

  toPath(withIndexes: boolean): string {
    if (!this.parent) return '$';
    return `${this.parent.toPath(withIndexes)}.${typeof this.key === 'number' && !withIndexes ? ANY_INDEX : escapeKey(this.key)}`;
  }
}

/** Notes what stands at each position of the data, and writes the two attributes. */
export class PathWriter {
  readonly #limits: Limits;
  readonly #dates: Position[] = [];
  readonly #values: [Position, string][] = [];

  constructor(limits: Limits) {
    this.#limits = limits;
  }

  noteDate(position: Position): void {
    this.#dates.push(position);
  }

  noteString(position: Position): void {
    position.pattern.hasString = true;
  }

  /** Call it for every position. `names` is empty for plain data. */
  noteValue(position: Position, names: string): void {
    const { pattern } = position;
    if ((pattern.names ??= names) !== names) pattern.hasOtherNames = true;
    if (names) this.#values.push([position, names]);
  }

  /** One `*` path stands for all the elements of an array, unless something else sits at such a position too. */
  write(): { datePaths: string | undefined; valuePaths: string | undefined } {
    return {
      datePaths: this.#join(this.#dates.map((position) => [position, position.pattern.hasString, ''])),
      valuePaths: this.#join(
        this.#values.map(([position, names]) => [position, position.pattern.hasOtherNames, `=${names}`]),
      ),
    };
  }

  #join(entries: [position: Position, needsIndexes: boolean, suffix: string][]): string | undefined {
    const written = new Set<Pattern>();
    const paths: string[] = [];
    let size = 0;
    for (const [position, needsIndexes, suffix] of entries) {
      if (!needsIndexes && written.has(position.pattern)) continue;
      written.add(position.pattern);
      const path = position.toPath(needsIndexes) + suffix;
      // Many paths below one long key can be far larger than the data.
      checkLimit((size += path.length), this.#limits, 'maxEventBytes');
      paths.push(path);
    }
    return paths.length > 0 ? paths.join() : undefined;
  }
}
