import { parseArgs } from 'node:util';
import { anyQueueOf, checkSchema, isJobId } from '../outbox/admin/index.js';

export const USAGE = `Operates the typemux outbox. It never migrates a database.

Usage:
  typemux stats [--check] [--max-age SECONDS]
  typemux dead-letters GROUP [ID] [--type TYPE] [--limit N]
  typemux retry GROUP (ID... | --type TYPE | --all)
  typemux discard GROUP (ID... | --type TYPE | --all) [--yes]

Commands:
  stats          The backlog and dead letters of each group, and the lag of each receiver
  dead-letters   A group's dead letters, oldest first; with an ID, that one in full
  retry          Gives dead letters a full set of attempts
  discard        Deletes dead letters

Options:
  --url URL          The database. The default is $DATABASE_URL
  --schema NAME      The schema of pg-boss. The default is pgboss
  --json             Prints JSON instead of a table
  --check            Exits with 1 on dead letters, a failing receiver, or a backlog or lag above --max-age
  --max-age SECONDS  The default is 300
  --limit N          How many dead letters to list. The default is 100
  --yes              Discards by --type or --all without asking

Exit codes: 0 done; 1 check failed, ID not found, or not confirmed; 2 error.`;

export class UsageError extends Error {}

export interface Command {
  readonly name: keyof typeof OPTIONS_OF;
  readonly url: string;
  readonly schema: string;
  /** Empty for `stats`. */
  readonly group: string;
  readonly ids: readonly string[];
  readonly type: string | undefined;
  readonly limit: number;
  /** Set by `--check`. */
  readonly maxAgeSeconds: number | undefined;
  readonly json: boolean;
  readonly yes: boolean;
}

const OPTIONS_OF = {
  stats: ['check', 'max-age'],
  'dead-letters': ['type', 'limit'],
  retry: ['type', 'all', 'yes'],
  discard: ['type', 'all', 'yes'],
};
const [text, flag] = [{ type: 'string' }, { type: 'boolean' }] as const;
const OPTIONS = {
  url: text,
  schema: text,
  type: text,
  limit: text,
  'max-age': text,
  json: flag,
  check: flag,
  all: flag,
  yes: flag,
  help: { ...flag, short: 'h' },
};

export function parseCommand(args: string[], defaultUrl: string | undefined): Command | 'help' {
  try {
    return parse(args, defaultUrl);
  } catch (error) {
    throw new UsageError((error as Error).message, { cause: error });
  }
}

function parse(args: string[], defaultUrl: string | undefined): Command | 'help' {
  const { values, positionals } = parseArgs({ args, options: OPTIONS, allowPositionals: true });
  if (values.help || args.length === 0) return 'help';
  const [given = '', group = '', ...ids] = positionals;
  if (!Object.hasOwn(OPTIONS_OF, given))
    throw new Error(`The command must be one of: ${Object.keys(OPTIONS_OF).join(', ')}.`);
  const name = given as Command['name'];
  const foreign = Object.keys(values).find(
    (option) => !['url', 'schema', 'json', ...OPTIONS_OF[name]].includes(option),
  );
  if (foreign) throw new Error(`${name} has no option --${foreign}.`);

  // Arguments are not repeated in these messages, because a misplaced one may be the URL with its password.
  if (name === 'stats' && group) throw new Error('stats takes no arguments. Pass the database as --url.');
  if (name !== 'stats' && !isValid(() => anyQueueOf(group, name)))
    throw new Error(`${name} needs the name of a group. typemux stats lists them.`);
  if (!ids.every(isJobId)) throw new Error('An ID is a UUID, as dead-letters prints it.');
  if (name === 'dead-letters' && ids.length > 1) throw new Error('dead-letters takes at most one ID.');
  if (
    (name === 'retry' || name === 'discard') &&
    [ids.length > 0, values.type !== undefined, values.all].filter(Boolean).length !== 1
  ) {
    throw new Error(`${name} needs exactly one of: IDs, --type, --all.`);
  }
  const { url = defaultUrl, schema = 'pgboss', type, json = false, yes = false } = values;
  if (!url) throw new Error('No database was given. Set DATABASE_URL, or pass --url.');
  if (!/^postgres(ql)?:\/\//.test(url))
    throw new Error('The database must be a URL such as postgres://localhost/shop.');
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
