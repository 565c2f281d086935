/** @jest-config-loader-options {"transpileOnly": true} */
import type { Config } from 'jest';

const project = (displayName: string, testMatch: string[], tsconfig = 'tsconfig.json'): Config => ({
  displayName,
  testMatch,
  modulePathIgnorePatterns: ['<rootDir>/dist'],
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.ts$': ['ts-jest', { useESM: true, tsconfig }] },
  moduleNameMapper: {
    '^typemux$': '<rootDir>/src/index.ts',
    '^typemux/(.+)$': '<rootDir>/src/$1/index.ts',
    '^(\\.\\.?/.+)\\.js$': '$1',
  },
  setupFilesAfterEnv: ['<rootDir>/__tests__/support/fail-on-warnings.ts'],
  restoreMocks: true,
});

const config: Config = {
  projects: [
    // These need no server, and no package beyond those of the root.
    project('quick', ['<rootDir>/__tests__/**/!(*.integration).test.ts']),
    project('integration', [
      '<rootDir>/__tests__/**/*.integration.test.ts',
      '<rootDir>/examples/shop/*.test.ts',
    ]),
    // NestJS needs legacy decorators, and everything else is compiled with standard ones.
    project('nest-example', ['<rootDir>/examples/nest/**/*.test.ts'], 'examples/nest/tsconfig.json'),
  ] as NonNullable<Config['projects']>,
  // Most tests wait for a database or another process.
  maxWorkers: 3,
  // Each file gets a new worker. A worker keeps the modules of every file that it has run, and would reach Node's heap
  // limit. It also keeps their AsyncLocalStorage instances, and on Node 20 each of those slows every promise.
  workerIdleMemoryLimit: 0,
  // A bound on hangs, not a measure of speed: some tests compile, install or start a database.
  testTimeout: 120_000,
  // The system can take longer than Jest's default of 500 ms to free the memory of a worker that has exited.
  workerGracefulExitTimeout: 10_000,
};

export default config;
