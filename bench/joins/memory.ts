// How much a sidecar grows while it joins inputs of ten times its budget.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { Query } from 'pg';
import type { TestDatabase } from '../../test/support/database.js';
import type { Report } from '../support/report.js';
import { startSidecarProcess } from '../support/sidecar.js';
import { time } from '../support/timing.js';

const MEGABYTE = 2 ** 20;

/** Each row's size in the worker, and a shape at (x, y) that meets only its twin in the other input. */
const SHAPES = {
  Polygons: { bytes: 2136, shape: "ST_Translate(ST_Buffer('POINT(0 0)'::geometry, 0.4, 32), x, y)" },
  Points: { bytes: 64, shape: 'point(x, y)' },
};

const CASES = [
  ['Polygons', 'pbsm', 128],
  ['Polygons', 'pbsm', 64],
  ['Polygons', 'tsvj', 64],
  ['Points', 'pbsm', 64],
] as const;

export async function measureMemory(report: Report, database: TestDatabase): Promise<void> {
  const rows = [];
  for (const [name, method, megabytes] of CASES) {
    const { bytes, shape } = SHAPES[name];
    const budget = megabytes * MEGABYTE * (report.quick ? 1 / 8 : 1);
    const side = Math.ceil(Math.sqrt((5 * budget) / bytes));
    const input = `SELECT x * ${side} + y, ${shape} FROM generate_series(1, ${side}) x, generate_series(1, ${side}) y`;

    const sidecar = await startSidecarProcess(database.url);
    const client = await database.connect(sidecar.url);
    // The first join of any size starts a thread and compiles the SQL parser.
    const fresh = sidecar.rss();
    await client.query("SELECT * FROM mosaic.spatial_join('SELECT 1, point(0, 0)', 'SELECT 1, point(0, 0)')");
    await setTimeout(500);
    const before = sidecar.rss();
    let peak = before;
    const watch = setInterval(() => (peak = Math.max(peak, sidecar.rss())), 100);
    let pairs = 0;
    const { ms } = await time(async () => {
      const call = `mosaic.spatial_join($$${input}$$, $$${input}$$, method => '${method}', memory => '${budget}')`;
      const query = client.query(new Query(`SELECT * FROM ${call}`));
      query.on('row', (row) => (pairs += row.left_id === row.right_id ? 1 : Number.NaN));
      await once(query, 'end');
    });
    clearInterval(watch);
    await sidecar.stop();
    assert.equal(pairs, side ** 2);
    const growth = peak - before;
    rows.push([
      name,
      method,
      2 * side ** 2,
      budget / MEGABYTE,
      ms,
      growth / MEGABYTE,
      growth / budget,
      (before - fresh) / MEGABYTE,
    ]);
  }
  report.table(
    'join-memory',
    [
      'Shapes',
      'Method',
      'Rows',
      'Budget (MB)',
      'Time (ms)',
      'Growth (MB)',
      'Growth / budget',
      'First use (MB)',
    ],
    rows,
  );
}
