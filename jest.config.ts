import type { Config } from 'jest';

const project = (testMatch: string[], tsconfig: string): Config => ({
  testMatch: testMatch.map((pattern) => `<rootDir>/${pattern}/**/*.test.ts`),
  modulePathIgnorePatterns: ['<rootDir>/dist'],
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.ts$': ['ts-jest', { useESM: true, tsconfig }] },
  moduleNameMapper: {
    '^typemux$': '<rootDir>/src/index.ts',
    '^typemux/(.+)$': '<rootDir>/src/$1/index.ts',
    '^(\\.\\.?/.+)\\.js$': '$1',
  },
  restoreMocks: true,
});

const config: Config = {
  // NestJS needs legacy decorators, and everything else is compiled with standard ones.
  projects: [
    project(['__tests__', 'examples/shop'], 'tsconfig.json'),
    project(['examples/nest'], 'examples/nest/tsconfig.json'),
  ] as NonNullable<Config['projects']>,
  // Most tests wait for a database or another process.
  maxWorkers: 3,
  // A bound on hangs, not a measure of speed: some tests compile, install or start a database.
  testTimeout: 120_000,
};

export default config;
