import type { CloudEvent, EventRegistry } from '../../cloudevents/index.js';
import { compare } from '../../internal/comparison/compare.js';
import { classNameOf } from '../../internal/describe.js';
import { nearest, shapeDifferences } from './shape.js';
import { countUnchecked, lostPaths } from './stored-data.js';

// The two checks of one registered type. Each gives the problem that it finds, with the remedy.

const MIGRATE =
  'Stored events look like this file. Undo the change, or raise the version and convert the old data in upcast.';
const MAX_LISTED_DIFFERENCES = 10;

export const messageOf = (error: unknown): string =>
  String((error as { message?: unknown } | undefined)?.message ?? error);

export async function checkRoundTrip(registry: EventRegistry, sample: object): Promise<string | undefined> {
  const name = classNameOf(sample);
  const remedy = 'Let the schema, encode and decode keep that field as it is.';
  try {
    const encoded = registry.encode(sample);
    const decoded = await registry.decode(JSON.stringify(encoded));
    const [difference] = shapeDifferences(decoded, sample, name);
    if (difference) return `A sample does not come back equal: ${difference}. ${remedy}`;
    // The data is compared as well, because a value's equals() may look at only some of it.
    const [inEvent, inData] = [
      compare(decoded, sample, { mode: 'strict', path: name }),
      compare(registry.encode(decoded).data, encoded.data, { mode: 'strict', path: `the data of ${name}` }),
    ];
    const mismatch = inEvent?.doubt === undefined ? (inEvent ?? inData) : (inData ?? inEvent);
    if (!mismatch) return undefined;
    return mismatch.doubt === undefined
      ? `A sample does not come back equal: ${mismatch.path} differs. ${remedy}`
      : `It is not known whether ${mismatch.path} comes back equal. ${mismatch.doubt}`;
  } catch (error) {
    return `A sample of ${name} does not come back from encode and decode. ${messageOf(error)}`;
  }
}

/** It is enough that the kept event fits one of the fullest samples, so that their order does not matter. */
export async function checkKeptEvent(
  registry: EventRegistry,
  kept: CloudEvent,
  samples: readonly object[],
): Promise<string | undefined> {
  try {
    // As compact text, because the spaces of a formatter must not count towards the size limit.
    const decoded = await registry.decode(JSON.stringify(kept));
    const again = registry.encode(decoded);
    const models = samples.map((sample) => {
      const { data } = registry.encode(sample);
      return { sample, data, unchecked: countUnchecked(again.data, data) };
    });
    const differencesFrom = ({ sample, data }: (typeof models)[number]): string[] => {
      const inFields = shapeDifferences(decoded, sample, classNameOf(sample));
      // Private state shows in what the class encodes.
      return inFields.length > 0 ? inFields : shapeDifferences(again.data, data, 'data');
    };
    const least = Math.min(...models.map(({ unchecked }) => unchecked));
    const differences = [
      ...new Set(nearest(models.filter(({ unchecked }) => unchecked === least).map(differencesFrom))),
    ];
    // An upcast may change any value.
    if (differences.length === 0 && again.dataversion === kept.dataversion) {
      const lost = lostPaths(
        kept.data,
        again.data,
        models.map(({ data }) => data),
      );
      differences.push(...lost.map((path) => `the stored value of ${path} is lost`));
    }
    if (differences.length === 0) return undefined;
    const listed = differences.slice(0, MAX_LISTED_DIFFERENCES).join('; ');
    return `no longer decodes to an event with the sample's fields: ${listed}. ${MIGRATE}`;
  } catch (error) {
    return `no longer decodes. ${messageOf(error).replace(/\.?$/, '.')} ${MIGRATE}`;
  }
}
