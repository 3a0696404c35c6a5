// The tables and queries that the mosaic benchmarks share.
import pg from 'pg';
import { cities } from '../support/cities.js';

export type Distribution = 'uniform' | 'clustered';
export type Cell = [x: number, y: number, count: number, sum: number];

export interface Window {
  readonly x0: number;
  readonly x1: number;
  readonly y0: number;
  readonly y1: number;
}

export async function connect(url: string): Promise<pg.Client> {
  const client = new pg.Client(url);
  await client.connect();
  return client;
}

export async function rowsOf(client: pg.Client, text: string): Promise<unknown[][]> {
  return (await client.query({ text, rowMode: 'array' })).rows;
}

/** A table of doubles (x, y, v) over the world, frozen, analyzed and in the buffer cache. */
export async function createPoints(
  client: pg.Client,
  table: string,
  rows: number,
  distribution: Distribution = 'uniform',
  seed = 0.5,
): Promise<void> {
  await client.query('SELECT setseed($1)', [seed]);
  if (distribution === 'uniform') {
    await client.query(`CREATE TABLE ${table} AS
      SELECT random() * 360 - 180 AS x, random() * 180 - 90 AS y, random() * 100 AS v FROM generate_series(1, ${rows})`);
  } else {
    // Each row lies near a city picked at random, with a spread of about a tenth of a degree.
    const places = await cities();
    const near = (axis: string) => `${axis}[city] + (random() + random() + random() - 1.5) / 5`;
    await client.query(`CREATE TABLE ${table} (x float8, y float8, v float8)`);
    await client.query(
      `INSERT INTO ${table} SELECT ${near('($1::float8[])')}, ${near('($2::float8[])')}, random() * 100
      FROM (SELECT 1 + floor(random() * ${places.length})::int AS city FROM generate_series(1, ${rows})) AS picks`,
      [places.map(({ lon }) => lon), places.map(({ lat }) => lat)],
    );
  }
  await client.query(`VACUUM (FREEZE, ANALYZE) ${table}`);
  await client.query(`CREATE EXTENSION IF NOT EXISTS pg_prewarm; SELECT pg_prewarm('${table}'); CHECKPOINT`);
}

/** Half the area of the world, anywhere. */
export function movedWindow(random: () => number): Window {
  const [width, height] = [360 * Math.SQRT1_2, 180 * Math.SQRT1_2];
  const [x, y] = [random() * (360 - width) - 180, random() * (180 - height) - 90];
  const [x0, x1, y0, y1] = [x, x + width, y, y + height].map((limit) => Number(limit.toFixed(4)));
  return { x0, x1, y0, y1 };
}

function whereOf({ x0, x1, y0, y1 }: Window): string {
  return `WHERE x >= ${x0} AND x < ${x1} AND y >= ${y0} AND y < ${y1}`;
}

export function mosaicQuery(table: string, cells: number, window: Window): string {
  return `SELECT cell(x), cell(y), count(*), sum(v) FROM ${table} MOSAIC BY x(${cells}), y(${cells}) ${whereOf(window)}`;
}

/** The same cells by hand, unordered. `fenced` hides the statistics that keep PostgreSQL from a parallel hash aggregate. */
export function groupByQuery(table: string, cells: number, window: Window, fenced = false): string {
  const { x0, x1, y0, y1 } = window;
  const cell = (axis: string, from: number, to: number) =>
    `floor((${axis} - (${from})::float8) * ${cells / (to - from)}::float8)::int`;
  const rows = `SELECT ${cell('x', x0, x1)} AS cx, ${cell('y', y0, y1)} AS cy, v FROM ${table} ${whereOf(window)}`;
  return `SELECT cx, cy, count(*), sum(v) FROM (${rows} ${fenced ? "OFFSET '0'" : ''}) AS r GROUP BY 1, 2`;
}

/** Counts must be equal, and sums but for rounding. */
export function assertSameCells(
  name: string,
  found: readonly unknown[][],
  expected: readonly unknown[][],
): void {
  const [a, b] = [found, expected].map((rows) =>
    rows.map((row) => row.map(Number) as Cell).sort((p, q) => p[1] - q[1] || p[0] - q[0]),
  );
  const same = (p: Cell, q: Cell) =>
    p[0] === q[0] && p[1] === q[1] && p[2] === q[2] && Math.abs(p[3] - q[3]) <= 1e-9 * q[3];
  if (a.length === 0 || a.length !== b.length || !a.every((cell, i) => same(cell, b[i]))) {
    throw new Error(`${name} gave different cells`);
  }
}
