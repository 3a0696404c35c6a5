import pg from 'pg';
import { hasDebianServer } from '../../test/support/server.js';
import type { Report } from '../support/report.js';
import { startTunedServer } from '../support/server.js';
import { buildCost } from './build-cost.js';
import { moving } from './moving.js';
import { realData } from './real-data.js';
import { sweeps } from './sweeps.js';

export async function run(report: Report): Promise<void> {
  await withPostgis((client) => realData(report, client));
  await sweeps(report);
  await moving(report);
  await buildCost(report);
}

async function withPostgis(work: (client?: pg.Client) => Promise<void>): Promise<void> {
  if (!hasDebianServer) {
    console.log('PostGIS is not installed, so its planner is left out.');
    return work();
  }
  const server = await startTunedServer();
  const client = new pg.Client(server.url);
  try {
    await client.connect();
    await client.query('CREATE EXTENSION postgis');
    await work(client);
  } finally {
    await client.end();
    await server.stop();
  }
}
