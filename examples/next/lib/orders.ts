import { publish } from 'typemux';
import { OrderPlaced, startedBus } from './bus';

export async function placeOrder(id: string): Promise<void> {
  const bus = await startedBus();
  await bus.unitOfWork(async (tx) => {
    await tx.query('insert into orders values ($1)', [id]);
    publish(new OrderPlaced(id));
  });
}
