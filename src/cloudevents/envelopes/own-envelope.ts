import { types } from 'node:util';
import { classNameOf, describe } from '../../internal/describe.js';
import { CloudEventError } from '../cloud-event-error.js';
import { isAttributeText } from './attributes.js';
import { complete, createDraft, envelopes, type Envelope } from './envelope.js';
import { readTimestamp } from './timestamp.js';

/** What an event can say about itself. A member that is absent gets its usual value. */
export interface OwnEnvelope {
  id?: string | undefined;
  /** A Date, or RFC 3339 text. */
  time?: Date | string | undefined;
  subject?: string | undefined;
  correlationId?: string | undefined;
  causationId?: string | undefined;
}

const NAMES = ['id', 'time', 'subject', 'correlationId', 'causationId'];

/** Checks the result of an `envelope` function. */
export function readOwnEnvelope(event: object, own: unknown): Partial<Envelope> {
  const refuse = (problem: string, attribute?: string): never => {
    throw new CloudEventError(
      'TYPEMUX_UNENCODABLE',
      `The envelope function of ${classNameOf(event)} ${problem}`,
      { attribute },
    );
  };
  if (typeof own !== 'object' || own === null)
    return refuse(`must return an object, but gave ${describe(own)}.`);
  const entries = Object.entries(own).filter(([, value]) => value !== undefined && value !== null);
  return Object.fromEntries(
    entries.map(([name, value]: [string, unknown]) => {
      if (!NAMES.includes(name))
        return refuse(`gave ${JSON.stringify(name)}. It may give: ${NAMES.join(', ')}.`);
      const text: unknown = name === 'time' && types.isDate(value) ? value.toJSON() : value;
      const checked = isAttributeText(text) ? (name === 'time' ? readTimestamp(text) : text) : undefined;
      const expected =
        name === 'time'
          ? 'a valid Date or an RFC 3339 time'
          : 'a non-empty string with no control characters';
      return [
        name,
        checked ??
          refuse(`must give ${expected} as ${name}, but gave ${describe(value)}.`, name.toLowerCase()),
      ];
    }),
  );
}

/** The envelope to encode a local event with. It may have been made before the event's class was registered. */
export function envelopeWith(event: object, own: Partial<Envelope> | undefined): Envelope {
  const draft = envelopes.byEvent.get(event);
  if (!draft) return complete(createDraft(event, own));
  const envelope = complete(draft);
  const startsChain = own?.id !== undefined && envelope.correlationId === envelope.id;
  return Object.assign(envelope, startsChain ? { correlationId: own.id } : {}, own);
}
