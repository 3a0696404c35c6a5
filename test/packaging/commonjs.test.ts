import { createRequire } from 'node:module';
import { promisify } from 'node:util';
import { afterAll, expect, test } from 'vitest';
import { createDatabase } from '../support/database.js';

const require = createRequire(import.meta.url);
const database = await createDatabase();
afterAll(() => database.drop());

test('require() gives a pg.Pool that answers mosaics from its first tick', async () => {
  const { MosaicPool } = require('pg-mosaic');
  const pool = new MosaicPool({ connectionString: database.url, max: 1 });
  const sql = 'SELECT count(*)::int FROM generate_series(1, 5) x MOSAIC BY x($1)';
  const [promised, calledBack] = await Promise.all([
    pool.query(sql, [2]),
    promisify(pool.query).call(pool, sql, [1]),
  ]);
  await pool.ready();

  expect(promised.rows).toEqual([{ count: 2 }, { count: 3 }]);
  expect(calledBack.rows).toEqual([{ count: 5 }]);
  expect(pool).toBeInstanceOf(require('pg').Pool);
  expect(pool.totalCount).toBe(1);

  await pool.end();
  const others =
    "SELECT FROM pg_stat_activity WHERE datname = $1 AND pid <> pg_backend_pid() AND backend_type = 'client backend'";
  await expect.poll(async () => (await database.query(others, [database.name])).rowCount).toBe(0);
});

test('both entries export the same names', async () => {
  expect(Object.keys(require('pg-mosaic'))).toEqual(Object.keys(await import('../../src/client/index.js')));
  expect(Object.keys(require('pg-mosaic/kysely')).sort()).toEqual(
    Object.keys(await import('../../src/client/kysely.js')).sort(),
  );
});
