// Real clients, through the sidecar.
import { execFile, spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import Cursor from 'pg-cursor';
import postgres from 'postgres';
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { createDatabase, type TestDatabase } from '../support/database.js';
import { hasPgbouncer, startPgbouncer } from '../support/pgbouncer.js';
import { debianBinaries } from '../support/server.js';
import { startTestSidecar, type TestSidecar } from '../support/sidecar.js';

const run = promisify(execFile);
const python = '/usr/bin/python3';
const hasPsycopg = spawnSync(python, ['-c', 'import psycopg']).status === 0;
const MOSAIC = 'SELECT start(x), count(*)::int FROM r MOSAIC BY x($1) WHERE x >= $2 AND x < $3';
const cells = (low: number, high: number) => [
  { start_x: 0, count: low },
  { start_x: 5, count: high },
];

let database: TestDatabase;
let sidecar: TestSidecar;

beforeAll(async () => {
  database = await createDatabase();
  await database.query('CREATE TABLE r (x float8)');
  sidecar = await startTestSidecar(database);
});

beforeEach(() => database.query('DELETE FROM r; INSERT INTO r VALUES (1), (3), (5), (7), (9)'));

afterAll(async () => {
  await sidecar.close();
  await database.drop();
});

function tool(name: string, args: string[], input = '') {
  const running = run(`${debianBinaries}/${name}`, args);
  running.child.stdin?.on('error', () => {}).end(input);
  return running;
}

async function expectFreshAnswers(url: string) {
  const client = await database.connect(url);
  const ask = async () => (await client.query({ name: 'cells', text: MOSAIC, values: [2, 0, 10] })).rows;
  expect(await ask()).toEqual(cells(2, 3));
  await database.query('INSERT INTO r VALUES (7)');
  expect(await ask()).toEqual(cells(2, 4));
  await client.end();
}

describe('node-postgres', () => {
  test('recomputes a prepared mosaic', () => expectFreshAnswers(sidecar.url));

  test('reads five rows from a cursor, two at a time', async () => {
    const cursor = (await sidecar.connect()).query(new Cursor(MOSAIC, [5, 0, 10]));
    const sizes = [];
    for (let i = 0; i < 3; i++) sizes.push((await cursor.read(2)).length);
    expect(sizes).toEqual([2, 2, 1]);
  });
});

test.each([true, false])('postgres.js, with prepare: %s', async (prepare) => {
  const sql = postgres(sidecar.url, { max: 1, prepare });
  onTestFinished(() => sql.end());
  const ask = (n: number) =>
    sql`SELECT start(x), count(*)::int FROM r MOSAIC BY x(${n}) WHERE x >= ${0} AND x < ${10}`;
  expect(await ask(2)).toEqual(cells(2, 3));
  const [, pipelined] = await Promise.all([sql`INSERT INTO r VALUES (7)`, ask(2)]);
  expect(pipelined).toEqual(cells(2, 4));
  const sizes = [];
  for await (const rows of ask(5).cursor(2)) sizes.push(rows.length);
  expect(sizes).toEqual([2, 2, 1]);
});

test.skipIf(!hasPsycopg)('psycopg', async () => {
  const { stdout } = await run(python, [
    fileURLToPath(new URL('psycopg-client.py', import.meta.url)),
    sidecar.url,
  ]);
  const rows = (low: number, high: number) => cells(low, high).map(Object.values);
  expect(JSON.parse(stdout)).toEqual({
    before: rows(2, 3),
    after: rows(2, 4),
    binary: rows(2, 4),
    pipelined: rows(3, 4),
    cursor: [[0, 3]],
  });
});

describe.skipIf(!existsSync(`${debianBinaries}/psql`))("PostgreSQL's own tools", () => {
  const psql = (url: string, commands: string[], input?: string) =>
    tool('psql', ['-XAtq', ...commands.flatMap((command) => ['-c', command]), url], input);

  test('psql describes a table', async () => {
    await database.query('CREATE TABLE mosaic_tiles (id int PRIMARY KEY)');
    const [proxied, direct] = await Promise.all(
      [sidecar, database].map(({ url }) => psql(url, ['\\d mosaic_tiles'])),
    );
    expect(proxied.stdout).toContain('id|integer');
    expect(proxied).toEqual(direct);
  });

  test('psql copies in, and copies a mosaic out', async () => {
    const commands = [
      '\\copy r FROM pstdin',
      '\\copy (SELECT start(x), count(*) FROM r MOSAIC BY x(0, 5, 10)) TO pstdout csv',
    ];
    expect((await psql(sidecar.url, commands, '2\n'.repeat(50_000))).stdout).toBe('0,50002\n5,3\n');
  });

  test('Ctrl-C in psql cancels, and the connection still works', async () => {
    const long = 'SELECT count(*) FROM r, pg_sleep(60) MOSAIC BY x(0, 10)';
    // Only on a terminal does psql carry on after an interrupt.
    const running = run('script', [
      '-qec',
      `exec ${debianBinaries}/psql -XAtn -P pager=off '${sidecar.url}'`,
      '/dev/null',
    ]);
    let screen = '';
    running.child.stdout?.on('data', (text) => (screen += text));
    running.child.stdin?.write(`\\set VERBOSITY sqlstate\n${long};\n`);
    const sleeping =
      "SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()";
    await vi.waitUntil(async () => (await database.query(sleeping)).rowCount, { timeout: 10_000 });
    running.child.stdin?.write('\x03');
    await vi.waitUntil(() => screen.includes('57014'), { timeout: 10_000 });
    running.child.stdin?.end("SELECT 'still ' || 'here';\n\\q\n");
    expect((await running).stdout).toContain('still here');
  });

  test('pg_dump gives the same dump', async ({ skip }) => {
    const [{ server_version_num }] = (await database.query('SHOW server_version_num')).rows;
    skip(server_version_num >= 160000, 'pg_dump 15 refuses newer servers');
    const [proxied, direct] = await Promise.all(
      // Each dump has a random key on its \restrict lines.
      [sidecar, database].map(async ({ url }) =>
        (await tool('pg_dump', [url])).stdout.replace(/^\\(un)?restrict .*/gm, ''),
      ),
    );
    expect(proxied).toContain('COPY public.r');
    expect(proxied).toBe(direct);
  });

  test.each(['simple', 'extended', 'prepared'])('pgbench in %s mode', async (mode) => {
    const script = `\\set n random(1, 9)
      BEGIN;
      INSERT INTO r VALUES (:n);
      SELECT count(*) AS total FROM r MOSAIC BY x(1) WHERE x >= 0 AND x <= :n \\gset
      END;`;
    const { stdout } = await tool('pgbench', ['-n', '-c4', '-t10', '-M', mode, '-f-', sidecar.url], script);
    expect(stdout).toContain('actually processed: 40/40');
    expect((await database.query('TABLE r')).rowCount).toBe(45);
  });
});

describe.skipIf(!hasPgbouncer)('behind PgBouncer', () => {
  test('in session mode, a name is free again for the next client', async () => {
    const { url, stop } = await startPgbouncer(sidecar.url, 'session', 1);
    onTestFinished(stop);
    await expectFreshAnswers(url);
    const next = await database.connect(url);
    expect((await next.query({ name: 'cells', text: 'SELECT $1::int AS n', values: [1] })).rows).toEqual([
      { n: 1 },
    ]);
  });

  test('in transaction mode, clients share one connection', async () => {
    const { url, stop } = await startPgbouncer(sidecar.url, 'transaction', 1);
    onTestFinished(stop);
    const clients = await Promise.all([1, 2, 3].map(() => database.connect(url)));
    const results = await Promise.all(clients.map((client) => client.query(MOSAIC, [2, 0, 10])));
    expect(results.map(({ rows }) => rows)).toEqual(clients.map(() => cells(2, 3)));
  });
});
