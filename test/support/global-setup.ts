import pg from 'pg';
import { startServer, testSettings } from './server.js';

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
  if (choice !== 'container') return { url: choice, stop: async () => {} };

  const { PostgreSqlContainer } = await import('@testcontainers/postgresql');
  const flags = Object.entries(testSettings).map(([name, value]) => `--${name}=${value}`);
  const container = await new PostgreSqlContainer('postgis/postgis:17-3.5')
    .withCommand(['postgres', ...flags])
    .start();
  return { url: container.getConnectionUri(), stop: async () => void (await container.stop()) };
}
