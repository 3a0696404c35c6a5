// What the sidecar costs statements that are none of its business.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { setTimeout } from 'node:timers/promises';
import { promisify } from 'node:util';
import pg from 'pg';
import copyStreams from 'pg-copy-streams';
import { hasPgbouncer, startPgbouncer } from '../test/support/pgbouncer.js';
import { debianBinaries, hasDebianServer } from '../test/support/server.js';
import type { Report } from './support/report.js';
import { startTunedServer } from './support/server.js';
import { type SidecarProcess, startSidecarProcess } from './support/sidecar.js';
import { median } from './support/timing.js';

const MB = 1e6;
const SLOW_READER_BYTES_PER_SECOND = 50 * MB;
const CONNECTIONS = 200;

export async function run(report: Report): Promise<void> {
  const server = await startTunedServer({ max_connections: CONNECTIONS + 50 });
  try {
    // Each gets a new sidecar, so that it cannot reuse memory that another has already claimed.
    for (const measure of [throughput, slowCopy, manyConnections]) {
      const sidecar = await startSidecarProcess(server.url);
      await measure(report, sidecar, server.url).finally(() => sidecar.stop());
    }
  } finally {
    await server.stop();
  }
}

async function pgbench(url: string, ...options: string[]): Promise<string> {
  return (await promisify(execFile)(`${debianBinaries}/pgbench`, [...options, url])).stdout;
}

async function throughput(report: Report, sidecar: SidecarProcess, direct: string): Promise<void> {
  if (!hasDebianServer || !hasPgbouncer) {
    console.log('Throughput is not measured: install postgresql-15 and pgbouncer.');
    return;
  }
  const [rounds, seconds] = report.quick ? [3, 1] : [5, 3];
  const selectsPerSecond = async (url: string, mode: string) => {
    const output = await pgbench(url, '-S', '-n', '-c8', '-j2', `-T${seconds}`, `-M${mode}`);
    assert.match(output, /failed transactions: 0 /);
    return Number(/tps = ([\d.]+)/.exec(output)?.[1]);
  };

  await pgbench(direct, '-i', '-s10');
  const bouncer = await startPgbouncer(direct, 'session');
  try {
    const urls = [direct, bouncer.url, sidecar.url];
    await selectsPerSecond(sidecar.url, 'simple');
    const rows = [];
    for (const mode of ['simple', 'prepared']) {
      const samples: number[][] = urls.map(() => []);
      for (let round = 0; round < rounds; round++) {
        for (const [i, url] of urls.entries()) samples[i].push(await selectsPerSecond(url, mode));
      }
      const rates = samples.map(median);
      rows.push([mode, ...rates, (100 * rates[2]) / rates[1]]);
    }
    const columns = [
      'Protocol',
      'Direct (tps)',
      'PgBouncer (tps)',
      'Sidecar (tps)',
      'Sidecar / PgBouncer (%)',
    ];
    report.table('proxy-throughput', columns, rows);
  } finally {
    await bouncer.stop();
  }
}

async function slowCopy(report: Report, sidecar: SidecarProcess): Promise<void> {
  const lines = report.quick ? 200_000 : 1_000_000;
  const client = new pg.Client(sidecar.url);
  await client.connect();
  const before = sidecar.rss();
  let peak = before;
  const sampler = setInterval(() => (peak = Math.max(peak, sidecar.rss())), 100);
  const began = performance.now();
  let bytes = 0;
  const copy = `COPY (SELECT repeat('x', 999) FROM generate_series(1, ${lines})) TO STDOUT`;
  for await (const chunk of client.query(copyStreams.to(copy))) {
    bytes += chunk.length;
    const early = began + (1000 * bytes) / SLOW_READER_BYTES_PER_SECOND - performance.now();
    if (early > 0) await setTimeout(early);
  }
  const seconds = (performance.now() - began) / 1000;
  clearInterval(sampler);
  await client.end();
  assert.equal(bytes, 1000 * lines);
  report.table(
    'proxy-copy',
    ['Copied (MB)', 'Read at (MB/s)', 'Sidecar before (MB)', 'Peak growth (MB)'],
    [[bytes / MB, bytes / MB / seconds, before / MB, (peak - before) / MB]],
  );
}

async function manyConnections(report: Report, sidecar: SidecarProcess): Promise<void> {
  const before = sidecar.rss();
  const clients = Array.from({ length: CONNECTIONS }, () => new pg.Client(sidecar.url));
  await Promise.all(clients.map((client) => client.connect()));
  const mosaic = 'SELECT pg_backend_pid() AS backend FROM (VALUES (1)) AS r(x) MOSAIC BY x(0, 2)';
  const results = await Promise.all(clients.map((client) => client.query(mosaic)));
  const backends = new Set(results.map(({ rows }) => rows[0].backend)).size;
  const growth = sidecar.rss() - before;
  await Promise.all(clients.map((client) => client.end()));
  assert.equal(backends, CONNECTIONS);
  report.table('proxy-connections', ['Connections held', 'Growth (MB)'], [[backends, growth / MB]]);
}
