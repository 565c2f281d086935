export const USAGE = `Operates the typemux outbox. It never migrates a database.

Usage:
  typemux stats [--check] [--max-age SECONDS]
  typemux groups
  typemux waiting GROUP [ID] [FILTER] [--count] [--limit N]
  typemux dead-letters GROUP [ID] [FILTER] [--count] [--limit N]
  typemux retry GROUP (ID... | FILTER | --all) [--waiting]
  typemux discard GROUP (ID... | FILTER | --all) [--waiting] [--yes]
  typemux scheduled [--type TYPE] [--limit N]
  typemux scheduled (ID | --type TYPE --key KEY) [--cancel]
  typemux help | --version

Commands:
  stats          Each group's backlog and dead letters, and each receiver's lag
  groups         Each group's settings and subscriptions
  waiting        A group's backlog, oldest first; with an ID, that event in full
  dead-letters   The same for its dead letters
  retry          Gives dead letters a full set of attempts, starting now
  discard        Deletes dead letters
  scheduled      The scheduled events, earliest first; or one of them in full

A FILTER is one or both of:
  --type TYPE        Events of this stored type
  --cause TEXT       Events whose last error holds this text

Options:
  --url URL          The database. The default is $DATABASE_URL
  --schema NAME      The schema of pg-boss. The default is pgboss
  --json             Prints JSON instead of a table
  --check            Exits with 1 on dead letters, a failing receiver, or a
                     backlog or lag above --max-age
  --max-age SECONDS  The default is 300
  --count            Counts the events by cause, instead of listing them
  --limit N          How many rows to list. The default is 100
  --waiting          Acts on waiting events instead of dead letters
  --key KEY          The key that the event was scheduled with
  --cancel           Deletes the scheduled event
  --yes              Discards by FILTER or --all without asking

Exit codes: 0 done; 1 check failed, nothing found, or not confirmed; 2 error.`;
