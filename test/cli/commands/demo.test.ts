import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer } from 'node:net';
import { dirname } from 'node:path';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { SIDECAR_PORT } from '../../../src/cli/listening.js';
import { startCli } from '../run-cli.js';

test('shows the world, serves beside a taken port, and leaves nothing even when killed', async () => {
  // If this fails, something else has taken the port, which serves as well.
  const squatter = createServer().listen(SIDECAR_PORT, '127.0.0.1');
  await once(squatter, 'listening').catch(() => {});
  onTestFinished(() => void squatter.close());

  const demo = startCli(['demo'], { PGSSLMODE: 'require' });
  const [, url, explorer] = await demo.sees(/psql (\S+)\nExplore: +(\S+)\n/);
  await demo.sees(
    /GeoNames[\s\S]*Mosaic: sql [\s\S]*Mosaic: index cities_lon_lat[^\n]* ms warm\nlat\n[\s\S]*█/,
  );
  expect(new URL(url).port).not.toBe(String(SIDECAR_PORT));

  const client = new pg.Client(url);
  await client.connect();
  const mosaic = await client.query('SELECT count(*) FROM cities MOSAIC BY lat(-90, 0, 90)');
  const plain = await client.query('SELECT count(*) FROM cities GROUP BY lat >= 0 ORDER BY lat >= 0');
  const [{ data_directory: data }] = (await client.query('SHOW data_directory')).rows;
  await client.end();
  expect(mosaic.rows).toEqual(plain.rows);

  const catalog = await (await fetch(`${explorer}api/catalog`)).json();
  expect(catalog.indexes).toEqual([{ name: 'cities_lon_lat', table: 'cities', keys: ['lon', 'lat'] }]);

  demo.child.kill('SIGKILL');
  await expect.poll(() => existsSync(dirname(data)), { timeout: 30_000 }).toBe(false);
});
