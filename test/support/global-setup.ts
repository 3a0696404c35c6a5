import pg from 'pg';
import { startServer } from './server.js';

/** Finds or starts the run's server, and passes it to the test processes in their environment. */
export default async function setup() {
  const server = await chooseServer(process.env.MOSAIC_TEST_DB);
  const client = new pg.Client({ connectionString: server.url, connectionTimeoutMillis: 10_000 });
  await client.connect();
  const postgis = await client.query("SELECT FROM pg_available_extensions WHERE name = 'postgis'");
  await client.end();

  process.env.MOSAIC_TEST_DB = server.url;
  process.env.MOSAIC_TEST_POSTGIS = String(postgis.rowCount === 1);
  return server.stop;
}

async function chooseServer(choice: string | undefined) {
  if (!choice) return startServer();
  return { url: choice, stop: async () => {} };
}
