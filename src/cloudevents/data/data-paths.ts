import { checkLimit, type Limits } from '../limits.js';
import { ANY, DATE, escapeKey } from './path-syntax.js';
import { writeShortForm, type Mark } from './short-form.js';

/** Version 0.2.0 cannot read the short form. So the listed form is written for as long as it fits a header well. */
const MAX_LISTED_LENGTH = 2048;

export interface Paths {
  readonly datePaths: string | undefined;
  readonly valuePaths: string | undefined;
}

/** A path in which `*` stands for every index. It collects what is found at the positions that it matches. */
class Pattern {
  hasString = false;
  /** The value names at the first position; `''` for plain data. */
  names: string | undefined;
  hasOtherNames = false;
  #items: Pattern | undefined;
  #fields: Map<string, Pattern> | undefined;

  child(key: string | number): Pattern {
    if (typeof key === 'number') return (this.#items ??= new Pattern());
    let child = (this.#fields ??= new Map<string, Pattern>()).get(key);
    if (!child) this.#fields.set(key, (child = new Pattern()));
    return child;
  }
}

/** One position in an event's data. It links to its parent, so that a long key is never copied. */
export class Position {
  readonly depth: number;
  readonly pattern: Pattern;
  /** Of the value that stands here, outermost first. It is empty for plain data. */
  names = '';
  #mark: Mark | undefined;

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

  /** Made when first read, with those of its parents. */
  get mark(): Mark {
    if (this.#mark) return this.#mark;
    this.#mark = { names: '', children: undefined };
    if (this.parent) (this.parent.mark.children ??= new Map()).set(String(this.key), this.#mark);
    return this.#mark;
  }

  toPath(withIndexes: boolean): string {
    if (!this.parent) return '$';
    return `${this.parent.toPath(withIndexes)}.${typeof this.key === 'number' && !withIndexes ? ANY : escapeKey(this.key)}`;
  }
}

/** Notes what stands at each position of the data, and writes the two attributes. */
export class PathWriter {
  readonly root = new Position();
  readonly #dates: Position[] = [];
  readonly #values: Position[] = [];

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
    position.names = names;
    if (names) this.#values.push(position);
  }

  /** The short form is used where the listed form is long, and at least twice as long. */
  write(data: unknown, limits: Limits): Paths {
    const dates = listPaths(this.#dates, limits, ({ pattern }) => [pattern.hasString, '']);
    const values = listPaths(this.#values, limits, ({ pattern, names }) => [
      pattern.hasOtherNames,
      `=${names}`,
    ]);
    if (Math.max(dates.length, values.length) > MAX_LISTED_LENGTH) {
      const maxLength = Math.min((dates.length + values.length) / 2, limits.maxEventBytes);
      const short = writeShortForm(data, this.#marks(), maxLength);
      if (short !== undefined) return { datePaths: undefined, valuePaths: short };
    }
    checkLimit(dates.length + values.length, limits, 'maxEventBytes');
    return { datePaths: dates.paths.join() || undefined, valuePaths: values.paths.join() || undefined };
  }

  #marks(): Mark {
    for (const { mark, names } of this.#values) mark.names = names;
    for (const { mark, names } of this.#dates) mark.names = names ? `${names}+${DATE}` : DATE;
    return this.root.mark;
  }
}

/** One `*` path stands for all the elements of an array, unless something else sits at such a position too. */
function listPaths(
  positions: readonly Position[],
  limits: Limits,
  formOf: (position: Position) => [needsIndexes: boolean, suffix: string],
): { paths: string[]; length: number } {
  const paths: string[] = [];
  const written = new Set<Pattern>();
  let length = 0;
  for (const position of positions) {
    if (written.has(position.pattern)) continue;
    const [needsIndexes, suffix] = formOf(position);
    if (!needsIndexes) written.add(position.pattern);
    const path = position.toPath(needsIndexes) + suffix;
    length += path.length;
    // Many paths below one long key can be far larger than the data.
    if (length > limits.maxEventBytes) return { paths: [], length: Infinity };
    paths.push(path);
  }
  return { paths, length };
}
