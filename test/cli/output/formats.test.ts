import { execFileSync, spawnSync } from 'node:child_process';
import { afterAll, describe, expect, test } from 'vitest';
import { csvLines } from '../../../src/cli/output/csv.js';
import { jsonLines } from '../../../src/cli/output/json.js';
import { describeSqlError } from '../../../src/cli/output/sql-error.js';
import { tableLines } from '../../../src/cli/output/table.js';
import { runStatement } from '../../../src/cli/statement.js';
import { createDatabase } from '../../support/database.js';

const hasPsql = spawnSync('psql', ['--version']).status === 0;

const awkward = String.raw`
  SELECT n, n * 0.1000000000000000000001 AS n, 9007199254740993 AS "big, one", t AS "두 줄", n > 1 AS yes,
         timestamptz '2024-04-06 15:15:00.123456Z' AS at, 'NaN'::float8 AS nan, '{"a": [1]}'::jsonb AS doc
  FROM (VALUES (1, E'two\nlines'), (20, 'say "hi", then'), (3, NULL), (4, ''), (5, '\.'), (6, '서울'),
               (7, E'tab\there'), (8, E'\x1b[31m\r')) AS v(n, t)`;

const database = await createDatabase();
const client = await database.connect();
afterAll(() => database.drop());

const render = async (format, sql) => `${[...format(await runStatement(client, sql))].join('\n')}\n`;

describe.skipIf(!hasPsql).each([awkward, 'SELECT 1 AS one', 'SELECT 1 AS none WHERE false'])(
  'beside psql %#',
  (sql) => {
    const env = { ...process.env, PGCLIENTENCODING: 'UTF8' };
    const psql = (...flags) =>
      execFileSync('psql', ['-X', database.url, ...flags, '-c', sql], { env }).toString();

    test('a table is the same, less trailing blanks', async () => {
      expect(await render(tableLines, sql)).toBe(psql().replace(/ +$/gm, ''));
    });

    test('CSV is the same', async () => {
      expect(await render(csvLines, sql)).toBe(psql('--csv'));
    });
  },
);

test('JSON keeps every digit and every column', async () => {
  const text = await render(jsonLines, awkward);
  expect(text).toContain('{"n": 1, "n_2": 0.1000000000000000000001, "big, one": 9007199254740993, ');
  const rows = JSON.parse(text);
  expect(rows[0]).toMatchObject({ '두 줄': 'two\nlines', yes: false, nan: 'NaN', doc: { a: [1] } });
  expect(rows[0].at).toContain(':00.123456');
  expect(rows[2]['두 줄']).toBeNull();
  expect(JSON.parse(await render(jsonLines, 'SELECT 1 WHERE false'))).toEqual([]);
});

test('an error points at its place in the script', async () => {
  const statement = "SELECT '🌍',\n  '서울', nowhere";
  const error = await client.query(statement).catch((error) => error);
  expect(describeSqlError(error, `SELECT 1;\n${statement};`, 10).split('\n')).toEqual([
    'ERROR:  column "nowhere" does not exist',
    "LINE 3:   '서울', nowhere;",
    '                  ^',
    '',
  ]);
});
