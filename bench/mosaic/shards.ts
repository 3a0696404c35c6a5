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
  const servers = await Promise.all(
    [0, 1, 2].map(() => startTunedServer({ shared_buffers: '1GB', work_mem: '16MB' })),
  );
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

    const medianOf = async (table: string, cells: number, answers: unknown[][][]): Promise<number> => {
      const random = seededRandom(cells);
      const times = [];
      for (let i = 0; i < 3; i++) {
        const query = mosaicQuery(table, cells, movedWindow(random));
        const { ms, result } = await time(() => rowsOf(client, query));
        answers[i] ??= result;
        assertSameCells(table, result, answers[i]);
        times.push(ms);
      }
      return median(times);
    };
    const setOptions = async (fetchSize: number, async: boolean): Promise<void> => {
      for (const i of shards.keys()) {
        await client.query(
          `ALTER SERVER shard_${i} OPTIONS (SET fetch_size '${fetchSize}', SET async_capable '${async}')`,
        );
      }
    };
    const table = [];
    for (const cells of [10, 64]) {
      const answers: unknown[][][] = [];
      await setOptions(10_000, true);
      const [merged, tuned] = [await medianOf('r', cells, answers), await medianOf('opaque', cells, answers)];
      await setOptions(100, false);
      const untuned = await medianOf('opaque', cells, answers);
      table.push([`${cells} x ${cells}`, merged, tuned, tuned / merged, untuned, untuned / merged]);
    }
    const peers = ['Rows, tuned (ms)', 'Times faster', 'Rows, default options (ms)', 'Times faster'];
    report.table('shards', ['Grid', 'Cells from each shard (ms)', ...peers], table);
  } finally {
    await client.end();
    await sidecar.stop();
    await Promise.all(servers.map((server) => server.stop()));
  }
}
