import { tenant } from '../lib/bus';
import { placeOrder } from '../lib/orders';

async function order(form: FormData): Promise<void> {
  'use server';
  await tenant.run('web', () => placeOrder(form.get('id') as string));
}

export default function Page() {
  return (
    <form action={order}>
      <input name="id" />
      <button>Order</button>
    </form>
  );
}
