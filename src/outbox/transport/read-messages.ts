import { readStoredEvent, textOfMessage, type Limits } from '../../cloudevents/internals.js';
import type { ReceivedEvent } from '../inbox/store-received.js';
import type { LogMessage } from './transport.js';

/** Never throws. `invalid` has each message that is no CloudEvent, as text that PostgreSQL can store. */
export function readMessages(
  messages: readonly LogMessage[],
  limits: Limits,
): { events: ReceivedEvent[]; invalid: string[] } {
  const events: ReceivedEvent[] = [];
  const invalid: string[] = [];
  for (const { headers, bytes, localGroups } of messages) {
    let text: string | undefined;
    try {
      text = textOfMessage(headers, bytes, limits);
      const { attributes, text: read } = readStoredEvent(text, limits);
      events.push({ attributes, text: read, localGroups });
    } catch {
      invalid.push(
        text === undefined || text.includes('\0') ? `base64:${Buffer.from(bytes).toString('base64')}` : text,
      );
    }
  }
  return { events, invalid };
}
