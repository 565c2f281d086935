import { load } from '../libraries/openers.js';

const { TransactionalAdapterDrizzleOrm } = await load('@nestjs-cls/transactional-adapter-drizzle-orm');
const { TransactionalAdapterPrisma } = await load('@nestjs-cls/transactional-adapter-prisma');
const { TransactionalAdapterTypeOrm } = await load('@nestjs-cls/transactional-adapter-typeorm');

export function adapterFor(combination, token) {
  if (combination.library.startsWith('TypeORM'))
    return new TransactionalAdapterTypeOrm({ dataSourceToken: token });
  if (combination.library.startsWith('Drizzle'))
    return new TransactionalAdapterDrizzleOrm({ drizzleInstanceToken: token });
  const sqlFlavor = combination.database.toLowerCase();
  return new TransactionalAdapterPrisma({ prismaInjectionToken: token, sqlFlavor });
}

/** The manual says why Drizzle's adapter does not suit postgres.js. */
export const suitsAdapter = ({ library, driver }) =>
  /^(Drizzle 0|Prisma|TypeORM)/.test(library) && driver !== 'postgres.js';
