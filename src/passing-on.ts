import type { Publisher } from './publisher.js';

/** A publisher that passes on to `target` every event that `withholds` does not claim. */
export function passingOn(target: Required<Publisher>, withholds: (event: object) => boolean): Publisher {
  return {
    publish: (event) => (withholds(event) ? undefined : target.publish(event)),
    publishAsync: async (event, options) =>
      withholds(event) ? undefined : target.publishAsync(event, options),
    wants: (type) => target.wants(type),
  };
}
