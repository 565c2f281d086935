import { tenant } from '../../lib/bus';
import { placeOrder } from '../../lib/orders';

export async function POST(request: Request): Promise<Response> {
  const { id, tenantId } = (await request.json()) as { id: string; tenantId: string };
  await tenant.run(tenantId, () => placeOrder(id));
  return new Response(null, { status: 201 });
}
