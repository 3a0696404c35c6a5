// Runs a command with MOSAIC_TEST_DB pointing at a fresh PostgreSQL 15 with PostGIS:
//   npx tsx test/support/with-postgis.ts npx vitest run
import { spawnSync } from 'node:child_process';
import { startServer } from './server.js';

const [command, ...args] = process.argv.slice(2);
const server = await startServer({ debian: true });
const env = { ...process.env, MOSAIC_TEST_DB: server.url };
const { status, error } = spawnSync(command, args, { stdio: 'inherit', env });
await server.stop();
if (error) throw error;
process.exitCode = status ?? 1;
