import { parseArgs } from 'node:util';
import { anyQueueOf, checkSchema, isJobId } from '../outbox/admin/index.js';
import { pgliteHint } from './hints.js';

export class UsageError extends Error {}

export interface Command {
  readonly name: keyof typeof OPTIONS_OF;
  readonly url: string;
  readonly schema: string;
  /** Empty for `stats`, `groups` and `scheduled`. */
  readonly group: string;
  readonly ids: readonly string[];
  readonly type: string | undefined;
  /** Of a scheduled event. */
  readonly key: string | undefined;
  readonly cancel: boolean;
  readonly cause: string | undefined;
  /** Whether it is about the backlog, instead of the dead letters. */
  readonly waiting: boolean;
  readonly count: boolean;
  readonly limit: number;
  /** Set by `--check`. */
  readonly maxAgeSeconds: number | undefined;
  readonly json: boolean;
  readonly yes: boolean;
}

const OPTIONS_OF = {
  stats: ['check', 'max-age'],
  'dead-letters': ['type', 'cause', 'count', 'limit'],
  waiting: ['type', 'cause', 'count', 'limit'],
  groups: [],
  retry: ['type', 'cause', 'all', 'waiting', 'yes'],
  discard: ['type', 'cause', 'all', 'waiting', 'yes'],
  scheduled: ['type', 'key', 'limit', 'cancel'],
};
const [text, flag] = [{ type: 'string' }, { type: 'boolean' }] as const;
const OPTIONS = {
  url: text,
  schema: text,
  type: text,
  key: text,
  cause: { ...text, multiple: true as const },
  limit: text,
  'max-age': text,
  json: flag,
  check: flag,
  all: flag,
  cancel: flag,
  count: flag,
  waiting: flag,
  yes: flag,
  version: { ...flag, short: 'v' },
  help: { ...flag, short: 'h' },
};

export function parseCommand(args: string[], defaultUrl: string | undefined): Command | 'help' | 'version' {
  try {
    return parse(args, defaultUrl);
  } catch (error) {
    // Some messages of parseArgs have several lines, and the output escapes line breaks.
    throw new UsageError((error as Error).message.replaceAll('\n', ' '), { cause: error });
  }
}

function parse(args: string[], defaultUrl: string | undefined): Command | 'help' | 'version' {
  const { values, positionals } = parseArgs({ args, options: OPTIONS, allowPositionals: true });
  const [given = '', ...rest] = positionals;
  const [group = '', ...ids] = given === 'scheduled' ? ['', ...rest] : rest;
  if (values.help || given === 'help' || args.length === 0) return 'help';
  if (values.version) return 'version';
  if (!Object.hasOwn(OPTIONS_OF, given))
    throw new Error(`The command must be one of: ${Object.keys(OPTIONS_OF).join(', ')}.`);
  const name = given as Command['name'];
  const foreign = Object.keys(values).find(
    (option) => !['url', 'schema', 'json', ...OPTIONS_OF[name]].includes(option),
  );
  if (foreign) throw new Error(`${name} has no option --${foreign}.`);

  // Arguments are not repeated in these messages, because a misplaced one may be the URL with its password.
  const hasGroup = !['stats', 'groups', 'scheduled'].includes(name);
  if (!hasGroup && group) throw new Error(`${name} takes no arguments. Pass the database as --url.`);
  if (hasGroup && !isValid(() => anyQueueOf(group, name)))
    throw new Error(`${name} needs the name of a group. typemux stats lists them.`);
  if (!ids.every(isJobId))
    throw new Error(
      `An ID is a UUID, as ${hasGroup ? 'dead-letters and waiting print' : 'scheduled prints'} it.`,
    );
  const { url = defaultUrl, schema = 'pgboss', type, json = false, yes = false, count = false } = values;
  const [cause, secondCause] = values.cause ?? [];
  if (secondCause !== undefined) throw new Error('--cause can be given only once.');
  const { key, cancel = false } = values;
  if (name === 'scheduled') {
    if (key !== undefined && type === undefined) throw new Error('--key needs --type.');
    if (ids.length > (type === undefined ? 1 : 0))
      throw new Error('scheduled takes at most one ID, and none with --type.');
    if (cancel && ids.length === 0 && key === undefined)
      throw new Error('--cancel needs an ID, or --type and --key.');
  } else if (name === 'retry' || name === 'discard') {
    if ([ids.length > 0, (type ?? cause) !== undefined, values.all].filter(Boolean).length !== 1)
      throw new Error(`${name} needs exactly one of: IDs, --type or --cause, --all.`);
  } else if (ids.length > (count ? 0 : 1))
    throw new Error(`${name} takes at most one ID, and none with --count.`);
  // An unset shell variable must not select every event.
  if (cause?.replace(/[.\s]/g, '') === '') throw new Error('--cause needs some text of the error.');
  if (!url) throw new Error('No database was given. Set DATABASE_URL, or pass --url.');
  if (!/^postgres(ql)?:\/\//.test(url))
    throw new Error(
      `The database must be a URL such as postgres://localhost/shop. ${pgliteHint(url)}`.trim(),
    );
  if (!isValid(() => checkSchema(schema, name)))
    throw new Error('--schema must be the schema that PgBoss was given, such as pgboss.');
  const limit = wholeNumber(values.limit ?? '100', '--limit');
  const maxAge = wholeNumber(values['max-age'] ?? '300', '--max-age');
  const maxAgeSeconds = values.check ? maxAge : undefined;
  return {
    name,
    url,
    schema,
    group,
    ids: [...new Set(ids.map((id) => id.toLowerCase()))],
    type,
    key,
    cancel,
    cause,
    waiting: name === 'waiting' || values.waiting === true,
    count,
    limit,
    maxAgeSeconds,
    json,
    yes,
  };
}

function wholeNumber(value: string, option: string): number {
  if (/^\d{1,9}$/.test(value)) return Number(value);
  throw new Error(`${option} must be a whole number.`);
}

function isValid(check: () => unknown): boolean {
  try {
    check();
    return true;
  } catch {
    return false;
  }
}
