import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

// The packaging checks install from the registry, so they run only with `--mode packaging`.
export default defineConfig(({ mode }) => ({
  test: {
    include: [mode === 'packaging' ? 'test/packaging/*.check.ts' : 'test/**/*.test.ts'],
    globalSetup: 'test/support/global-setup.ts',
    // Tests mostly wait for PostgreSQL, so even a small machine has room for two at a time.
    maxWorkers: Math.max(2, availableParallelism() - 1),
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
}));
