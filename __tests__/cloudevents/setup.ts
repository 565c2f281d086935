import { EventRegistry } from 'typemux/cloudevents';
import { read } from '../support/manual.js';

export class Placed {
  constructor(
    readonly orderId,
    readonly details?,
  ) {}

  describe() {
    return `order ${this.orderId}`;
  }
}

export const registryOf = (options = {}, limits = {}, type: unknown = Placed) =>
  new EventRegistry({ source: '/shop', ...limits }).add(type, { type: 'shop.order.placed', ...options });

export const golden = (name) => read(`__tests__/cloudevents/golden/${name}.json`);

/** The smallest golden event, with changes. */
export const sample = (changes = {}) => ({ ...JSON.parse(golden('v1-minimal')), ...changes });

export const refused = (code, attribute?) => ({
  name: 'CloudEventError',
  code: `TYPEMUX_${code}`,
  attribute,
});
