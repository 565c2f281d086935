interface EntityManager {
  getUnitOfWork(useContext: false): {
    getIdentityMap(): Iterable<object>;
    getOriginalEntityData(entity: object): unknown;
    register(entity: object, data: object): unknown;
  };
  getMetadata(): { get(type: unknown): { readonly props: readonly { name: string; lazy?: boolean }[] } };
  merge(entity: object): unknown;
  refresh(entity: object, options: object): Promise<unknown>;
  clear(): void;
}

interface Collection {
  isInitialized(): boolean;
  isDirty(): boolean;
}

export const entitiesOf = (em: object): object[] => [
  ...(em as EntityManager).getUnitOfWork(false).getIdentityMap(),
];

/**
 * A transaction shares the entities of the EntityManager around it. MikroORM keeps their changes after a rollback, and
 * the next flush would write those. So when `transaction` fails, the entities are loaded again.
 */
export async function undoOnFailure(context: object, transaction: () => Promise<unknown>): Promise<void> {
  const em = context as EntityManager;
  const entities = entitiesOf(em);
  try {
    await transaction();
  } catch (error) {
    // Without a database, the entities can only be detached.
    if (entities.length + entitiesOf(em).length > 0) await reload(em, entities).catch(() => em.clear());
    throw error;
  }
}

async function reload(em: EntityManager, entities: readonly object[]): Promise<void> {
  // This forgets the scheduled inserts and deletes, and takes back the entities that a flush has deleted.
  em.clear();
  for (const entity of entities) em.merge(entity);
  const unitOfWork = em.getUnitOfWork(false);
  for (const entity of entitiesOf(em)) {
    // A deleted reference has lost the data that a flush compares it with. Merely refreshed, it would count as new.
    // MikroORM marks `register` as internal, and has no other way back. Without it, the entities would be detached.
    if (!unitOfWork.getOriginalEntityData(entity)) unitOfWork.register(entity, {});
    await em.refresh(entity, {
      populate: loadedOnDemand(em, entity),
      filters: false,
      connectionType: 'write',
    });
  }
}

/** The collections and lazy properties that are in use, which a plain refresh would leave as they are. */
function loadedOnDemand(em: EntityManager, entity: object): string[] {
  const inUse = em
    .getMetadata()
    .get(entity.constructor)
    .props.filter(({ name, lazy }) => {
      const value = Reflect.get(entity, name) as Partial<Collection> | null | undefined;
      return value?.isDirty ? value.isDirty() || value.isInitialized?.() : lazy && value !== undefined;
    });
  return inUse.map(({ name }) => name);
}
