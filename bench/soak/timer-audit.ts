import type pg from 'pg';
import { log } from './harness.js';

// `unschedule` does not tell whether it won, and an inbox would hide a timer that fired twice. So triggers record what
// happens to the rows of pg-boss, and the checks compare that record with the plan and with the handlers' effects.

/** Two groups subscribe to the timers. */
const GROUPS = 2;

/** It has rows until every planned cancel has committed and no timer waits. */
export const UNFINISHED_TIMERS = `(
  select from deadlines where cancel_at is not null and cancel_began is null
  union all select from pgboss.job where name = 'typemux-scheduled' and state = 'created') timers`;

/** Call it when the tables of pg-boss exist, and before the first timer. */
export async function auditTimers(pool: pg.Pool): Promise<void> {
  // The triggers are on the partition, because locking its parent too could deadlock with a running consumer.
  await pool.query(`
    create table deadlines (
      id int primary key, due timestamptz, cancel_at timestamptz, cancel_began timestamptz, cancel_ended timestamptz);
    create index on deadlines (cancel_at) where cancel_began is null;
    create table timer_effects (id int, group_name text, has_context boolean);
    create table timer_audit (id int, what text, job uuid, at timestamptz);

    create function audit_timer() returns trigger language plpgsql as $$
    declare job record := case when tg_op = 'INSERT' then new else old end;
    begin
      insert into public.timer_audit
      values (((job.data ->> 'event')::json #>> '{data,id}')::int, tg_argv[0], job.id, statement_timestamp());
      return null;
    end $$;

    -- A cancel sets the state of the row and then deletes it. Firing deletes a row that still waits.
    create trigger cancelled after update on pgboss.job_common for each row
      when (old.name = 'typemux-scheduled' and old.state = 'created' and new.state = 'cancelled')
      execute function audit_timer('cancelled');
    create trigger fired after delete on pgboss.job_common for each row
      when (old.name = 'typemux-scheduled' and old.state = 'created')
      execute function audit_timer('fired');
    create trigger routed after insert on pgboss.job_common for each row
      when (new.name like 'typemux/%' and (new.data ->> 'event')::json ->> 'type' = 'deadline')
      execute function audit_timer('routed')`);
}

/** One row for each order or timer that left any trace. A retry inserts its job again, so jobs count by their ids. */
const OUTCOMES = `(
  select *, orders.id is not null as committed, fired + jobs + effects > 0 as has_fired,
    cancel_ended >= due and cancel_began < due + interval '1 s' as raced
  from (
    select id, min(at) filter (where what <> 'cancelled') as fired_at,
      count(*) filter (where what = 'cancelled') > 0 as cancel_won,
      count(*) filter (where what = 'fired') as fired,
      count(distinct detail) filter (where what = 'routed') as jobs,
      count(*) filter (where what = 'effect') as effects,
      count(distinct detail) filter (where what = 'effect') as groups
    from (
      select id, what, job::text as detail, at from timer_audit
      union all select id, 'effect', group_name, null from timer_effects
      union all select id, 'order', null, null from orders) traces
    group by id) counts
  left join orders using (id) left join deadlines using (id)) outcomes`;

/** Prints the counts, and returns whether the timers kept every rule. */
export async function checkTimers(count: (from: string) => Promise<number>): Promise<boolean> {
  const timers = (condition: string): Promise<number> => count(`${OUTCOMES} where ${condition}`);
  const outcomes = {
    fired: await timers('committed and has_fired'),
    cancelled: await timers('committed and cancel_won'),
  };
  // Each must be above zero, or a check has had nothing to check.
  const cases = {
    'never cancelled': await timers('committed and cancel_began is null'),
    'cancels in time': await timers('cancel_ended < due'),
    'raced cancels won': await timers('raced and cancel_won'),
    'raced cancels lost': await timers('raced and not cancel_won'),
  };
  const faults = {
    both: await timers('cancel_won and has_fired'),
    // A cancel from a transaction that rolled back does not excuse a timer.
    neither: await timers(
      `committed and groups < ${GROUPS} and not (cancel_won and cancel_began is not null)`,
    ),
    repeated: await timers(`fired > 1 or jobs > ${GROUPS} or effects > groups`),
    ghost: await timers('not committed and has_fired'),
    early: await timers('fired_at < due'),
    'ignored cancels': await timers('cancel_ended < due and (has_fired or not cancel_won)'),
    'wrong contexts': await count('timer_effects where not has_context'),
  };
  const list = (counts: Record<string, number>): string =>
    Object.entries(counts)
      .map(([name, n]) => `${n} ${name}`)
      .join(', ');
  log(`timers: ${[outcomes, cases, faults].map(list).join('; ')}`);
  return Object.values(cases).every((n) => n > 0) && Object.values(faults).every((n) => n === 0);
}
