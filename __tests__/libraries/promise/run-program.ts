import { publish } from 'typemux';
import { turn } from '../../support/async.js';
import { LOSE_CONNECTION, LOSE_LAST_ANSWER } from '../proxy.js';
import { nextNumber } from '../test-database.js';

export class Wrote {
  constructor(readonly n) {}
}

export const HOOK_ERROR = new Error('The hook failed.');
const ignore = () => {};

/**
 * Runs a program of programs.ts on two test databases. `subject` opens the units: plain ones, or those of a bus or NestJS.
 * The result says what the program did, and nothing of what typemux should make of it.
 */
export async function runProgram(program, databases, subject, stopHost) {
  const trace = { writes: [], hasFault: false, errors: [], failedHooks: 0 };
  const background = [];
  /** For MikroORM: by database, the entities that the request has loaded, and that no write has changed yet. */
  const loaded = [];

  /** `scope` has the open transactions that a unit can join, the databases that its callers hold, and its units. */
  async function runUnit(unit, scope) {
    // Beside a savepoint, only another savepoint is safe.
    const { isSibling } = scope;
    const index = unit.mode === 'inherited' ? (scope.index ?? unit.database) : unit.database;
    const joined = unit.mode === 'independent' ? undefined : scope.open[index];
    // With one connection, this unit would wait for its own caller, or for a caller that takes both in the other order.
    if (!joined && (!databases[index].hasPool || loaded[index]) && scope.held.some((other) => other >= index))
      return void background.push(
        subject.detach(() => runUnit({ ...unit, mode: 'independent' }, TOP).catch(ignore)),
      );

    const transaction = joined ?? { isUnknowable: false };
    const hasSavepoint = Boolean(joined) && (isSibling || !subject.hasNoSavepoint?.(unit));
    const own = { hasSucceeded: false };
    const others = unit.mode === 'independent' && !subject.keepsOtherTransactions ? {} : scope.open;
    const inner = {
      index,
      isSibling,
      open: { ...others, [index]: transaction },
      held: [...scope.held, index],
      units: {
        ...scope.units,
        [index]: [...(joined ? scope.units[index] : []), ...(joined && !hasSavepoint ? [] : [own])],
      },
    };
    const work = () => {
      const running = (async () => {
        for (const step of unit.steps) await runStep(step, inner);
      })();
      // With postgres.js, a unit rejects as soon as its connection is lost, and its work goes on.
      background.push(running.catch(ignore));
      return running;
    };
    trace.hasFault ||= unit.ending === 'beforeCommit throws';
    try {
      const mode = unit.mode === 'inherited' && !joined ? 'named' : unit.mode;
      await subject.unit({ ...unit, index, mode, hasSavepoint }, work);
      own.hasSucceeded = unit.ending !== 'rollbackIf: true';
    } catch (error) {
      trace.errors.push(error);
      if (unit.passesErrorOn) throw error;
    }
  }

  async function runStep(step, scope) {
    if (step.kind === 'unit') return runUnit(step, scope);
    if (step.kind === 'yield') return turn();
    if (step.kind === 'stopHost') return stopHost();
    if (step.kind === 'siblings') {
      // Siblings that take two databases in opposite orders would wait for each other, as they would with any two locks.
      const database = step.units[0].mode === 'inherited' ? scope.index : step.units[0].database;
      const alike = (unit) => ({
        ...unit,
        database,
        mode: unit.mode === 'inherited' && database !== scope.index ? 'named' : unit.mode,
      });
      const results = await Promise.allSettled(
        step.units.map((unit) => runUnit(alike(unit), { ...scope, isSibling: true })),
      );
      const failure = results.find(({ status }) => status === 'rejected');
      if (failure) throw failure.reason;
      return undefined;
    }
    const [database, transaction, tx] = [
      databases[scope.index],
      scope.open[scope.index],
      subject.tx(scope.index),
    ];
    const run = async (text) => database.run(tx, text);
    if (step.kind === 'write') {
      const n = await write(database, tx, loaded[scope.index]);
      trace.writes.push({ n, index: scope.index, transaction, units: scope.units[scope.index] });
      subject.onWrite?.(n);
      // A warning names classes, so each write has its own.
      return publish(new { [`Wrote${n}`]: class extends Wrote {} }[`Wrote${n}`](n));
    }
    trace.hasFault = true;
    const fault = (async () => faults[step.kind]({ step, database, transaction, tx, run, trace }))();
    return step.caught ? fault.catch(ignore) : fault;
  }

  async function runUnits() {
    await Promise.allSettled(program.units.map((unit) => runUnit(unit, TOP)));
    while (background.length > 0) await background.shift();
  }

  async function runRequest() {
    for (const { db, Account, query } of databases) {
      await query(
        `insert into accounts values (${nextNumber()}, 0), (${nextNumber()}, 0), (${nextNumber()}, 0)`,
      );
      loaded.push(await db.findAll(Account));
    }
    await runUnits();
    for (const { db } of databases) await db.flush();
  }

  const { RequestContext } = databases[0];
  if (RequestContext && program.loadsEntitiesFirst)
    await RequestContext.create(
      databases.map(({ db }) => db),
      runRequest,
    );
  else await runUnits();
  return trace;
}

/** Gives the number of the new row. With MikroORM, some writes are entities that only a flush stores. */
async function write({ Account, run }, tx, loaded) {
  const n = nextNumber();
  if (loaded?.length > 0 && [...tx.getUnitOfWork(false).getIdentityMap()].includes(loaded[0]))
    return Object.assign(loaded.shift(), { balance: 1 }).id;
  if (Account && n % 2 === 0) tx.persist(tx.create(Account, { id: n, balance: 1 }));
  else await run(tx, `insert into items values (${n})`);
  return n;
}

const TOP = { open: {}, held: [], units: {} };

// A fault sets `isUnknowable` if nobody outside the database can tell afterwards which rows have committed.
const faults = {
  throw() {
    throw new Error('The work failed.');
  },
  sqlError: ({ run }) => run('insert into locks values (0), (0)'),
  endTransaction({ step, database, transaction, run }) {
    if (!database.survivesEndedTransaction) return undefined;
    // The manual states this limit: on PostgreSQL, a lost connection hides that the work had ended the transaction.
    if (database.kind === 'PostgreSQL' && transaction.losesConnection) return undefined;
    transaction.isUnknowable = transaction.wasEnded = true;
    return run(database.endings[step.statement % database.endings.length]);
  },
  deadlock({ database, transaction, run }) {
    // InnoDB ends the whole transaction, and later statements commit one by one.
    transaction.isUnknowable ||= database.kind === 'MariaDB';
    return database.deadlock?.(run);
  },
  loseConnection({ database, transaction, run }) {
    if (!mayLose(database, transaction)) return undefined;
    // A deadlock or DDL may have ended the transaction before.
    transaction.isUnknowable ||= database.kind === 'MariaDB';
    return run(`select '${LOSE_CONNECTION} ${nextNumber()}'`);
  },
  loseLastAnswer({ database, transaction, run }) {
    if (!mayLose(database, transaction)) return undefined;
    transaction.isUnknowable = true;
    return run(`select '${LOSE_LAST_ANSWER} ${nextNumber()}'`);
  },
  // MariaDB has no deferred constraints.
  violateAtCommit: ({ database, run }) =>
    database.kind !== 'MariaDB' && run('insert into children values (-1)'),
  failAfterCommit: ({ database, tx, trace }) =>
    database.afterCommit?.(tx, async () => {
      trace.failedHooks++;
      throw HOOK_ERROR;
    }),
};

function mayLose(database, transaction) {
  if (!database.survivesLostConnection || (database.kind === 'PostgreSQL' && transaction.wasEnded))
    return false;
  return (transaction.losesConnection = true);
}
