import type { EventBus } from '@nestjs/cqrs';
import { publish, type TypeMux } from 'typemux';

/** Sends all that is published on the bus through typemux first, so that a unit of work can hold it. */
export function deliverAfterCommit(bus: EventBus, mux: TypeMux): void {
  const direct = bus.publisher;
  mux.onAny((event): unknown => direct.publish(event));
  bus.publisher = { publish };
}
