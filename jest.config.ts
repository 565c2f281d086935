import type { Config } from 'jest';

const config: Config = {
  testMatch: ['<rootDir>/__tests__/**/*.test.ts', '<rootDir>/examples/**/*.test.ts'],
  modulePathIgnorePatterns: ['<rootDir>/dist'],
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.ts$': ['ts-jest', { useESM: true }] },
  moduleNameMapper: {
    '^typemux$': '<rootDir>/src/index.ts',
    '^typemux/(.+)$': '<rootDir>/src/$1/index.ts',
    '^(\\.\\.?/.+)\\.js$': '$1',
  },
  // Most tests wait for a database or another process.
  maxWorkers: 3,
  restoreMocks: true,
  // A bound on hangs, not a measure of speed: some tests compile, install or start a database.
  testTimeout: 120_000,
};

export default config;
