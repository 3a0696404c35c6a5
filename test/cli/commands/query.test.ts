import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PNG } from 'pngjs';
import { afterAll, expect, test } from 'vitest';
import { createDatabase } from '../../support/database.js';
import { runCli, scratchFolder, startCli } from '../run-cli.js';

const database = await createDatabase();
afterAll(() => database.drop());
await database.query('CREATE TABLE r AS SELECT i % 4 AS x, i / 4 AS y, i AS v FROM generate_series(0, 7) i');

const env = { DATABASE_URL: database.url };

function sqlFile(content) {
  const path = join(scratchFolder(), 'script.sql');
  writeFileSync(path, content);
  return path;
}

test('prints a mosaic, with the database from the PG* variables', async () => {
  const { hostname, port, username, password } = new URL(database.url);
  const variables = {
    PGHOST: hostname,
    PGPORT: port,
    PGUSER: username,
    PGPASSWORD: password,
    PGDATABASE: database.name,
  };
  const sql = 'SELECT start(x), sum(v), sum(y) FROM r MOSAIC BY x(EVERY 2); COPY (VALUES (7)) TO STDOUT';
  expect(await runCli(['query', sql, '--format', 'csv'], variables)).toEqual({
    stdout: 'start_x,sum,sum\n0,10,2\n2,18,2\n7\n',
    stderr: '',
    status: 0,
  });
});

test('runs a Windows file statement by statement, up to its first error', async () => {
  const script = `\ufeffCREATE TABLE notes AS SELECT 'a;é' AS note; -- one; two
VACUUM notes;
DO $$ BEGIN RAISE NOTICE 'half way'; END $$;
TABLE notes;
SELECT count(*)
  FROM r MOSAIC BY x(0);
DROP TABLE notes; /* the end */`;
  const path = sqlFile(Buffer.from(script.replaceAll('\n', '\r\n'), 'utf16le'));
  const { stdout, stderr, status } = await runCli(['query', '-f', path], env);

  expect(stdout).toBe('SELECT 1\nVACUUM\nDO\n note\n------\n a;é\n(1 row)\n\n');
  expect(stderr).toMatch(
    /^NOTICE: {2}half way\n.*script.sql:5: ERROR: .*\nLINE 6: {3}FROM r MOSAIC BY x\(0\);\n +\^\n/,
  );
  expect(status).toBe(1);
  expect((await database.query('TABLE notes')).rowCount).toBe(1);
});

test('takes SQL that opens with a comment, and warns of a missing COMMIT', async () => {
  const { stdout, stderr } = await runCli(['query', '-- tidy up\nBEGIN; DELETE FROM r'], env);
  expect([stdout, stderr]).toEqual(['BEGIN\nDELETE 8\n', expect.stringMatching(/^WARNING: .*rolled back/)]);
  expect((await database.query('TABLE r')).rowCount).toBe(8);
});

test('draws a heatmap and a picture, whatever the aliases', async () => {
  const picture = join(scratchFolder(), 'map.png');
  const sql =
    'SELECT sum(v) AS total, start(y) AS up, start(x) AS across FROM r MOSAIC BY x(EVERY 1), y(EVERY 1)';
  const { stdout } = await runCli(['query', sql, '--format', 'heatmap', '--output', picture], env);

  expect(stdout).toMatch(/^up\n.*┤▒+▓+█+\n/);
  expect(stdout).toMatch(/┤·+░+▒+\n.*└.*\n.*\n +across\n +total \(linear scale\)/);
  expect(PNG.sync.read(readFileSync(picture))).toMatchObject({ width: 1440, height: 840 });
});

test('refuses a bad --output before it runs anything', async () => {
  const { stderr, status } = await runCli(
    ['query', 'DELETE FROM r', '-o', join(scratchFolder(), 'no/map.png')],
    env,
  );
  expect([status, stderr]).toEqual([1, expect.stringMatching(/^pg-mosaic: Cannot write .*\n$/)]);
  expect((await database.query('TABLE r')).rowCount).toBe(8);
});

test('Ctrl-C cancels the statement in PostgreSQL', async () => {
  const { child, finished } = startCli(['query', 'DELETE FROM r WHERE pg_sleep(60) IS NOT NULL'], env);
  const sleepers = async () =>
    (
      await database.query("SELECT FROM pg_stat_activity WHERE datname = $1 AND wait_event = 'PgSleep'", [
        database.name,
      ])
    ).rowCount;
  await expect.poll(sleepers, { timeout: 30_000 }).toBe(1);
  child.kill('SIGINT');
  expect((await finished).status).toBe(130);
  await expect.poll(sleepers, { timeout: 30_000 }).toBe(0);
});

test('installs, answers from an index, and uninstalls', async () => {
  expect((await runCli(['install'], env)).stdout).toMatch(/^Installed the mosaic schema/);
  await runCli(['query', 'CREATE MOSAIC INDEX r_xy ON r (x, y)'], env);
  const explain = "SET mosaic.strategy = 'mcu'; EXPLAIN SELECT count(*) FROM r MOSAIC BY x(2)";
  expect((await runCli(['query', explain], env)).stdout).toContain('Mosaic: index r_xy (mcu)');
  expect((await runCli(['uninstall'], env)).stdout).toBe('Removed the mosaic schema.\n');
});
