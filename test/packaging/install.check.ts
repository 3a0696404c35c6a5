// Installs the package as its users do. This needs the npm registry: run `npm run test:packaging`.
import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { createDatabase } from '../support/database.js';

const root = fileURLToPath(new URL('../..', import.meta.url));
const scratch = mkdtempSync(join(tmpdir(), 'pg-mosaic-packaging-'));
const database = await createDatabase();
await database.query('CREATE TABLE r AS SELECT generate_series(1, 5) AS x');
afterAll(async () => {
  rmSync(scratch, { recursive: true, force: true });
  await database.drop();
});

async function run(cwd, command, ...args) {
  const env = {
    ...process.env,
    DATABASE_URL: database.url,
    npm_config_prefer_offline: 'true',
    npm_config_audit: 'false',
  };
  return (await promisify(execFile)(command, args, { cwd, env })).stdout;
}

async function pack() {
  const name = await run(root, 'npm', 'pack', '--silent', '--pack-destination', scratch);
  return join(scratch, name.trim());
}

const tarball = await pack();

// Before 20.19, Node could not require an ES module. Later ones can be made to act alike.
const oldRequire = process.features.require_module ? ['--no-experimental-require-module'] : [];

describe.concurrent.each([
  { source: 'a tarball', install: [tarball], hasDemo: true },
  { source: 'a git URL', install: [`git+file://${root}`], hasDemo: true },
  { source: 'a tarball without optional packages', install: [tarball, '--omit=optional'], hasDemo: false },
])('installed from $source', ({ source, install, hasDemo }) => {
  const project = join(scratch, source);
  const cli = (...args) => run(project, 'npx', '--no', '--', 'pg-mosaic', ...args);

  beforeAll(async () => {
    mkdirSync(project);
    cpSync(new URL('consumer', import.meta.url), project, { recursive: true });
    await run(project, 'npm', 'install', ...install);
  }, 240_000);

  test.sequential(hasDemo ? 'the demo runs' : 'the demo says what to install', async () => {
    const demo = cli('demo', '--once', '--port', '0');
    if (hasDemo) expect(await demo).toMatch(/GeoNames[\s\S]*Mosaic: index cities_lon_lat/);
    else
      await expect(demo).rejects.toMatchObject({
        code: 1,
        stderr: expect.stringMatching(/^pg-mosaic: .*--include=optional\.\n$/),
      });
  });

  test.sequential('query prints and draws', async () => {
    const sql = 'SELECT start(x), count(*) FROM r MOSAIC BY x(2)';
    expect(await cli('query', sql, '--format', 'csv', '--output', 'x.png')).toBe('start_x,count\n1,2\n3,3\n');
  });

  test.sequential.each(['import.mts', 'require.cts'])('%s compiles and runs', async (file) => {
    await run(
      project,
      join(root, 'node_modules/.bin/tsc'),
      '--strict',
      '--module',
      'node16',
      '--types',
      'node',
      file,
    );
    expect(await run(project, process.execPath, ...oldRequire, file.replace(/ts$/, 'js'))).toBe('2,3\n');
  });
});
