import { turnState } from '../internal/process-state.js';
import { Queue } from '../internal/queue.js';

const MAX_WAITING = 100_000;
const MAX_TURN_SECONDS = 30;

/** The transactions that wait for one connection, while another has it. */
interface Line {
  readonly waiting: Queue<{ start(): void; fail(error: Error): void }>;
  timer?: NodeJS.Timeout | undefined;
}

const lines = turnState<Line>();

/** Waits until no other transaction uses `shared`. Returns the function that ends the turn, which may be called twice. */
export async function takeTurn(shared: object): Promise<() => void> {
  const existing = lines.get(shared);
  const line: Line = existing ?? { waiting: new Queue() };
  if (!existing) lines.set(shared, line);
  else if (line.waiting.size >= MAX_WAITING)
    throw noTurn(`${MAX_WAITING} others wait already. Start fewer at once.`);
  else {
    await new Promise<void>((start, fail) => {
      line.waiting.push({ start, fail });
      line.timer ??= limitTurn(line);
    });
  }

  let hasEnded = false;
  return () => {
    if (hasEnded) return;
    hasEnded = true;
    clearTimeout(line.timer);
    const next = line.waiting.shift();
    line.timer = line.waiting.size > 0 ? limitTurn(line) : undefined;
    if (next) next.start();
    else lines.delete(shared);
  };
}

/** A transaction that awaits one of the waiting ones would otherwise block all of them for ever. */
function limitTurn(line: Line): NodeJS.Timeout {
  return setTimeout(() => {
    line.timer = undefined;
    const problem =
      `one has kept its turn for ${MAX_TURN_SECONDS} s. It may be waiting for this one: for a unit with ` +
      'independent: true, a method with RequiresNew, or a handler that starts a unit. Run that afterwards, or use a pool.';
    for (const waiter of line.waiting.take(Infinity)) waiter.fail(noTurn(problem));
  }, MAX_TURN_SECONDS * 1000);
}

function noTurn(problem: string): Error {
  const message = `The transaction could not start. Transactions that share a connection take turns, and ${problem}`;
  return Object.assign(new Error(message), { code: 'TYPEMUX_CONNECTION_BUSY' });
}
