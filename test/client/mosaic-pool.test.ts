import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { setTimeout } from 'node:timers/promises';
import { promisify } from 'node:util';
import pg from 'pg';
import copyStreams from 'pg-copy-streams';
import Cursor from 'pg-cursor';
import QueryStream from 'pg-query-stream';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { MosaicPool, type MosaicPoolConfig } from '../../src/client/index.js';
import { createDatabase, type TestDatabase } from '../support/database.js';

const MOSAIC = 'SELECT cell(x), count(*) FROM r MOSAIC BY x($1) WHERE x >= 0 AND x < 10';
const HALVES = [
  { cell_x: 0, count: '2' },
  { cell_x: 1, count: '3' },
];

let database: TestDatabase;
let pool: MosaicPool;

beforeAll(async () => {
  database = await createDatabase();
  await database.query('CREATE TABLE r AS SELECT generate_series(1, 9, 2)::float8 AS x');
  pool = new MosaicPool({ connectionString: database.url, max: 1 });
});

afterAll(async () => {
  await pool.end();
  await database.drop();
});

function privatePool(config: MosaicPoolConfig) {
  const created = new MosaicPool({ connectionString: database.url, ...config });
  onTestFinished(() => created.end());
  return created;
}

async function checkOut() {
  const client = await pool.connect();
  onTestFinished(() => client.release());
  return client;
}

test('is a pg.Pool, and queues queries on its one connection', async () => {
  expect(pool).toBeInstanceOf(pg.Pool);
  const results = await Promise.all([1, 2, 5].map((n) => pool.query(MOSAIC, [n])));
  expect(results.map(({ rowCount }) => rowCount)).toEqual([1, 2, 5]);
  expect(results[1].rows).toEqual(HALVES);
});

test('takes callbacks', async () => {
  const own = new MosaicPool({ connectionString: database.url });
  const rows = await new Promise((resolve) =>
    own.query(MOSAIC, [2], (error, result) => resolve(error ?? result.rows)),
  );
  expect(rows).toEqual(HALVES);
  expect(await new Promise((resolve) => own.end(resolve))).toBeUndefined();
  await expect(own.end()).rejects.toThrow(/more than once/);
});

test('takes names, rowMode and type parsers', async () => {
  const types = { getTypeParser: () => BigInt } as pg.CustomTypesConfig;
  const ask = async (n: number) =>
    (await pool.query({ name: 'cells', text: MOSAIC, values: [n], rowMode: 'array', types })).rows;
  expect(await ask(1)).toEqual([[0n, 5n]]);
  expect(await ask(2)).toEqual([
    [0n, 2n],
    [1n, 3n],
  ]);
});

test('sees its own transaction', async () => {
  const client = await checkOut();
  await client.query('BEGIN; INSERT INTO r VALUES (0)');
  expect((await client.query(MOSAIC, [1])).rows[0].count).toBe('6');
  await client.query('ROLLBACK');
  expect((await client.query(MOSAIC, [1])).rows[0].count).toBe('5');
});

test('reads through pg-cursor and pg-query-stream', async () => {
  const client = await checkOut();
  const cursor = client.query(new Cursor(MOSAIC, [5]));
  const sizes = [];
  for (let i = 0; i < 3; i++) sizes.push((await cursor.read(2)).length);
  expect(sizes).toEqual([2, 2, 1]);
  expect(await client.query(new QueryStream(MOSAIC, [2], { batchSize: 1 })).toArray()).toEqual(HALVES);
});

test('copies both ways, with a slow reader', async () => {
  const client = await checkOut();
  const lines = Array.from({ length: 2000 }, (_, i) => `${String(i).repeat(200)}\n`);
  await client.query('CREATE TEMP TABLE lines (line text)');
  await pipeline(Readable.from(lines), client.query(copyStreams.from('COPY lines FROM STDIN')));
  const output = client.query(copyStreams.to('COPY lines TO STDOUT'));
  await setTimeout(50);
  expect((await text(output)) === lines.join('')).toBe(true);
  expect((await client.query(MOSAIC, [2])).rows).toEqual(HALVES);
});

test('pipelines', async () => {
  const client = await privatePool({ pipeline: true } as MosaicPoolConfig).connect();
  const results = await Promise.allSettled([2, 0, 5].map((n) => client.query(MOSAIC, [n])));
  client.release();
  expect(results).toMatchObject([
    { value: { rowCount: 2 } },
    { reason: { code: '22023' } },
    { value: { rowCount: 5 } },
  ]);
});

test("raises pg's DatabaseError, with positions in the user's text", async () => {
  for (const [query, code, at] of [
    ['SELECT 1 FROM r MOSAIC BY x(2) WHERE nonesuch', '42703', 'nonesuch'],
    ['SELECT 1 FROM r MOSAIC BY x(2), WHERE x > 0', '42601', 'WHERE'],
  ]) {
    const error = await pool.query(query).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(pg.DatabaseError);
    expect(error).toMatchObject({ code, position: String(query.indexOf(at) + 1) });
  }
});

test('fails to connect as pg.Pool does', async () => {
  const { href } = Object.assign(new URL(database.url), { password: 'wrong' });
  await expect(privatePool({ connectionString: href }).query(MOSAIC, [2])).rejects.toMatchObject({
    code: '28P01',
  });
});

test('reports and replaces a connection that dies while idle', async () => {
  const own = privatePool({});
  const [{ pid }] = (await own.query('SELECT pg_backend_pid() AS pid')).rows;
  const failed = once(own, 'error');
  await database.query('SELECT pg_terminate_backend($1)', [pid]);
  expect((await failed)[0]).toMatchObject({ code: '57P01' });
  expect((await own.query(MOSAIC, [2])).rows).toEqual(HALVES);
});

test('honours statement_timeout and query_timeout', async () => {
  const slow = 'SELECT count(*) FROM r, pg_sleep(1) MOSAIC BY x(0, 10)';
  await expect(privatePool({ statement_timeout: 100 }).query(slow)).rejects.toMatchObject({ code: '57014' });
  await expect(privatePool({ query_timeout: 100 }).query(slow)).rejects.toThrow(/timeout/);
});

test.each([
  ['end()', '{}', 'await pool.end()'],
  ['allowExitOnIdle', '{ allowExitOnIdle: true }', ''],
])('lets the process exit with %s', async (_name, config, ending) => {
  const program = `
    import { MosaicPool } from '${new URL('../../dist/client/index.js', import.meta.url)}';
    const pool = new MosaicPool({ connectionString: '${database.url}', idleTimeoutMillis: 0, ...${config} });
    await pool.ready();
    console.log(JSON.stringify((await pool.query('${MOSAIC}', [2])).rows));
    ${ending}`;
  const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', program], {
    timeout: 30_000,
  });
  expect(JSON.parse(stdout)).toEqual(HALVES);
});
