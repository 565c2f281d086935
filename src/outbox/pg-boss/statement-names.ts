import type { NameStatement } from '../../transactions/internals.js';
import { digest } from './job-format.js';

/** PostgreSQL keeps each prepared statement until the connection closes, and the INSERT of pg-boss differs for each queue. */
const MAX_STATEMENTS = 100;

/** Names the first statements that it is given. Later ones get no name, and so are not prepared. */
export function createStatementNames(): NameStatement {
  const names = new Map<string, string>();
  return (text) => {
    // The name follows from the text, so that outboxes which share a connection never give one name two meanings.
    if (!names.has(text) && names.size < MAX_STATEMENTS) names.set(text, `typemux_${digest(text)}`);
    return names.get(text);
  };
}
