import { types } from 'node:util';
import { classNameOf, describe } from '../../internal/describe.js';
import { CloudEventError } from '../cloud-event-error.js';
import {
  EXTENSION_NAME_RULE,
  EXTENSION_VALUE_RULE,
  isAttributeText,
  isExtensionName,
  isExtensionValue,
} from './attributes.js';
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
  /** The absolute URI of the data's schema. */
  dataschema?: string | undefined;
  /** Further attributes. A name has only lower-case letters and digits. */
  extensions?: Readonly<Record<string, string | number | boolean | undefined>> | undefined;
}

type Refuse = (problem: string, attribute?: string) => never;

const NAMES = ['id', 'time', 'subject', 'correlationId', 'causationId', 'dataschema', 'extensions'];

const EXPECTED: Record<string, string> = {
  time: 'a valid Date or an RFC 3339 time',
  dataschema: 'an absolute URI',
};

/** Checks the result of an `envelope` function. */
export function readOwnEnvelope(event: object, own: unknown): Partial<Envelope> {
  const refuse: Refuse = (problem, attribute) => {
    throw new CloudEventError(
      'TYPEMUX_UNENCODABLE',
      `The envelope function of ${classNameOf(event)} ${problem}`,
      { attribute },
    );
  };
  if (typeof own !== 'object' || own === null) refuse(`must return an object, but gave ${describe(own)}.`);
  return Object.fromEntries(
    definedEntries(own).map(([name, value]): [string, unknown] => {
      if (!NAMES.includes(name)) refuse(`gave ${JSON.stringify(name)}. It may give: ${NAMES.join(', ')}.`);
      if (name === 'extensions') return [name, readOwnExtensions(value, refuse)];
      const expected = EXPECTED[name] ?? 'a non-empty string with no control characters';
      return [
        name,
        readText(name, value) ??
          refuse(`must give ${expected} as ${name}, but gave ${describe(value)}.`, name.toLowerCase()),
      ];
    }),
  );
}

function definedEntries(members: object): [string, unknown][] {
  return Object.entries(members).filter(([, value]) => value !== undefined && value !== null);
}

function readText(name: string, value: unknown): string | undefined {
  const text: unknown = name === 'time' && types.isDate(value) ? value.toJSON() : value;
  if (!isAttributeText(text) || (name === 'dataschema' && !/^[a-z][a-z0-9+.-]*:\S+$/i.test(text)))
    return undefined;
  return name === 'time' ? readTimestamp(text) : text;
}

function readOwnExtensions(extensions: unknown, refuse: Refuse): object {
  if (typeof extensions !== 'object' || extensions === null || Symbol.iterator in extensions)
    refuse(`must give a plain object as extensions, but gave ${describe(extensions)}.`);
  const entries = definedEntries(extensions);
  for (const [name, value] of entries) {
    if (!isExtensionName(name)) refuse(`gave the extension ${JSON.stringify(name)}. ${EXTENSION_NAME_RULE}`);
    if (!isExtensionValue(value))
      refuse(`must give ${EXTENSION_VALUE_RULE} as ${name}, but gave ${describe(value)}.`, name);
  }
  return Object.fromEntries(entries);
}

/** The envelope to encode a local event with. It may have been made before the event's class was registered. */
export function envelopeWith(event: object, own: Partial<Envelope> | undefined): Envelope {
  const draft = envelopes.byEvent.get(event);
  if (!draft) return complete(createDraft(event, own));
  const envelope = complete(draft);
  const startsChain = own?.id !== undefined && envelope.correlationId === envelope.id;
  return Object.assign(envelope, startsChain ? { correlationId: own.id } : {}, own);
}
