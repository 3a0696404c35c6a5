import pg from 'pg';
import { hasDebianServer } from '../../test/support/server.js';
import type { Report } from '../support/report.js';
import { startTunedServer } from '../support/server.js';
import { buildCost } from './build-cost.js';
import { moving } from './moving.js';
import { realData } from './real-data.js';
import { sweeps } from './sweeps.js';
import { throughSql } from './through-sql.js';

export async function run(report: Report): Promise<void> {
  await withPostgis(async (postgis) => {
    await realData(report, postgis?.client);
    if (postgis) await throughSql(report, postgis.url, postgis.client);
  });
  await sweeps(report);
  await moving(report);
  await buildCost(report);
}

async function withPostgis(
  work: (postgis?: { client: pg.Client; url: string }) => Promise<void>,
): Promise<void> {
  if (!hasDebianServer) {
    console.log('PostGIS is not installed, so the comparisons with it are left out.');
    return work();
  }
  const server = await startTunedServer();
  const client = new pg.Client(server.url);
  try {
    await client.connect();
    await client.query('CREATE EXTENSION postgis');
    await work({ client, url: server.url });
  } finally {
    await client.end();
    await server.stop();
  }
}
