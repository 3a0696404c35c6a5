// Aggregating on each shard, beside the plain rewrite, which fetches the rows.
import { attachShards } from '../../test/support/shards.js';
import { seededRandom } from '../support/random.js';
import type { Report } from '../support/report.js';
import { startTunedServer } from '../support/server.js';
import { startSidecarProcess } from '../support/sidecar.js';
import { median, time } from '../support/timing.js';
import { assertSameCells, connect, createPoints, mosaicQuery, movedWindow, rowsOf } from './points.js';

export async function run(report: Report): Promise<void> {
  const rows = report.quick ? 1_000_000 : 10_000_000;
  const servers = await Promise.all([0, 1, 2].map(() => startTunedServer({ shared_buffers: '1GB' })));
  const [coordinator, ...shards] = servers;
  const sidecar = await startSidecarProcess(coordinator.url);
  const client = await connect(sidecar.url);
  try {
    for (const [i, { url }] of shards.entries()) {
      const shard = await connect(url);
      await createPoints(shard, 'r', rows / shards.length, 'uniform', i / 10);
      await shard.query(`ALTER TABLE r ADD shard int DEFAULT ${i}`);
      await shard.end();
    }
    const columns = 'x float8, y float8, v float8, shard int';
    await attachShards(
      client,
      columns,
      shards.map(({ url }) => url),
      ", fetch_size '10000', async_capable 'true'",
    );
    // A view hides the partitions, so a mosaic over it gets the ordinary rewrite.
    await client.query('ANALYZE r; CREATE VIEW opaque AS TABLE r');

    const random = seededRandom(1);
    const table = [];
    for (const cells of [10, 64, 256]) {
      const times: number[][] = [[], []];
      for (let i = 0; i < 3; i++) {
        const window = movedWindow(random);
        const merged = await time(() => rowsOf(client, mosaicQuery('r', cells, window)));
        const fetched = await time(() => rowsOf(client, mosaicQuery('opaque', cells, window)));
        assertSameCells('the shards', merged.result, fetched.result);
        times[0].push(merged.ms);
        times[1].push(fetched.ms);
      }
      const [merged, fetched] = times.map(median);
      table.push([`${cells} x ${cells}`, merged, fetched, fetched / merged]);
    }
    report.table(
      'shards',
      ['Grid', 'Cells from each shard (ms)', 'Rows from each shard (ms)', 'Times faster'],
      table,
    );
  } finally {
    await client.end();
    await sidecar.stop();
    await Promise.all(servers.map((server) => server.stop()));
  }
}
