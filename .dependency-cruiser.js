// The direction of imports in src. docs/architecture.md explains the layers.

/** Each optional part, with the other parts and the packages that it may import. */
const optionalParts = {
  bus: ['cloudevents', 'outbox', 'transactions'],
  cli: ['outbox'],
  cloudevents: [],
  decorators: ['reflect-metadata'],
  jest: ['expect'],
  mitt: ['mitt'],
  nats: ['outbox', '@nats-io/jetstream', '@nats-io/nats-core'],
  nest: [
    'bus',
    'cloudevents',
    'decorators',
    'outbox',
    'transactions',
    '@nestjs/common',
    '@nestjs/core',
    'reflect-metadata',
  ],
  otel: ['cloudevents', '@opentelemetry/api'],
  outbox: ['cloudevents', 'transactions', 'pg-boss'],
  runtime: [],
  testing: ['cloudevents', 'outbox', 'transactions'],
  transactions: [],
};

/** The root import, lowest layer first. A layer may import itself and the layers before it. */
const coreLayers = [
  'internal/',
  '(errors|event|publisher|query|schedule-change|stoppable-event|subscription)\\.ts',
  'mux/routing/',
  'mux/core/',
  'mux/dispatch/',
  'mux/(fast-path|streams)/',
  'mux/[^/]+$',
  'scope\\.ts',
  'recorder/',
  'unit-of-work/',
  'schedule\\.ts',
  'index\\.ts',
];

/** The same for the outbox. */
const outboxLayers = [
  'outbox\\.ts',
  'delivery/',
  'storage\\.ts',
  'pg-boss/',
  'schedule/',
  'produce/',
  'inbox/',
  'consume/',
  'transport/',
  'admin/',
].map((layer) => `outbox/${layer}`);

const inSrc = (patterns) => patterns.map((pattern) => `^src/${pattern}`);
const packages = (names) => names.map((name) => `node_modules/${name}/`);
const mayOnlyImport = (name, from, allowed) => ({
  name,
  from: { path: from },
  to: { pathNot: allowed, dependencyTypesNot: ['core'] },
});

const rules = [
  { name: 'no-cycle-between-files', from: {}, to: { circular: true } },
  {
    name: 'mux-through-its-index',
    from: { pathNot: '^src/mux/' },
    to: { path: '^src/mux/', pathNot: '^src/mux/index\\.ts' },
  },
  {
    name: 'parts-through-their-interface',
    from: { path: '^src/([^/]+)/' },
    to: {
      path: '^src/(bus|cloudevents|outbox|transactions|unit-of-work)/',
      pathNot: ['^src/$1/', '^src/[^/]+/(index|internals)\\.ts', '^src/outbox/admin/index\\.ts'],
    },
  },
  {
    name: 'pg-boss-in-one-folder',
    from: { pathNot: '^src/outbox/pg-boss/' },
    to: { path: packages(['pg-boss']) },
  },
  ...outboxLayers.map((layer, i) => ({
    name: 'outbox-layers',
    from: { path: inSrc([layer]) },
    to: { path: '^src/outbox/', pathNot: inSrc(outboxLayers.slice(0, i + 1)) },
  })),
  {
    name: 'every-folder-has-a-rule',
    from: { path: '^src/', pathNot: inSrc([...coreLayers, ...Object.keys(optionalParts)]) },
    to: {},
  },
  {
    name: 'runtime-direction',
    from: { path: '^src/runtime/event-loop/' },
    to: { path: '^src/runtime/(batch|sources)/' },
  },
  {
    name: 'runtime-direction',
    from: { path: '^src/runtime/(batch|sources)/' },
    to: { path: '^src/runtime/(batch|sources)/', pathNot: '^src/runtime/$1/' },
  },
  ...coreLayers.map((layer, i) =>
    mayOnlyImport('core-layers', inSrc([layer]), [
      ...inSrc(coreLayers.slice(0, i + 1)),
      ...packages(['mitt']),
    ]),
  ),
  ...Object.entries(optionalParts).map(([part, allowed]) =>
    mayOnlyImport(`part-${part}`, `^src/${part}/`, [
      ...inSrc([...coreLayers, ...[part, ...allowed].map((name) => `${name}/`)]),
      ...packages(allowed),
    ]),
  ),
];

export default {
  forbidden: rules.map((rule) => ({ ...rule, severity: 'error' })),
  options: {
    tsPreCompilationDeps: true,
    doNotFollow: { path: 'node_modules' },
    enhancedResolveOptions: { exportsFields: ['exports'], conditionNames: ['import', 'default'] },
  },
};
