import { isDeepStrictEqual } from 'node:util';
import { declarationsOf } from '../../decorators/declarations.js';
import type { Method } from '../../decorators/subscribe.js';
import { classNameOf } from '../../internal/describe.js';
import { beforeCommitKeys } from '../before-commit.js';
import { groupOf, type ConsumerGroupOptions, type GroupDeclaration } from '../consumer-group.js';

export interface GroupMembers {
  readonly methods: Method[];
  options?: ConsumerGroupOptions | undefined;
}

export interface Handlers {
  readonly beforeCommit: Method[];
  readonly afterCommit: Method[];
  readonly groups: Map<string, GroupMembers>;
}

/** Sorts the `@On` methods of these instances by the mux that they belong to. */
export function findHandlers(instances: Iterable<object>): Handlers {
  const found: Handlers = { beforeCommit: [], afterCommit: [], groups: new Map() };
  for (const instance of instances) {
    const methods = declarationsOf(instance).map((declaration) => ({ ...declaration, instance }));
    const marked = beforeCommitKeys(instance);
    for (const key of marked) {
      if (methods.some((method) => key === undefined || key === method.key)) continue;
      const owner = key === undefined ? classNameOf(instance) : `${classNameOf(instance)}.${String(key)}`;
      throw new Error(`${owner} has @BeforeCommit(), but no @On. Add one.`);
    }
    const before = methods.filter(({ key }) => marked.has(undefined) || marked.has(key));
    const others = methods.filter((method) => !before.includes(method));
    const group = groupOf(instance);
    found.beforeCommit.push(...before);
    if (!group) found.afterCommit.push(...others);
    else if (others.length > 0) membersOf(found.groups, group).methods.push(...others);
    else {
      const lacks = before.length > 0 ? 'no @On method without @BeforeCommit()' : 'no @On method';
      throw new Error(`${classNameOf(instance)} has @ConsumerGroup, but ${lacks}. Add one.`);
    }
  }
  return found;
}

function membersOf(groups: Handlers['groups'], { name, options }: GroupDeclaration): GroupMembers {
  const members = groups.get(name) ?? { methods: [] };
  if (members.options && options && !isDeepStrictEqual(members.options, options))
    throw new Error(
      `The providers of the group ${name} give it different options. Give them on one provider only.`,
    );
  members.options ??= options;
  groups.set(name, members);
  return members;
}
