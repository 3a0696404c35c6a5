import { availableParallelism, totalmem } from 'node:os';
import { hasDebianServer, startServer, type TestServer } from '../../test/support/server.js';

/** PostgreSQL as a careful operator would set it up on this machine: Debian's, with PostGIS, if present. */
export function startTunedServer(settings: Record<string, string | number> = {}): Promise<TestServer> {
  const share = (fraction: number, most: number) =>
    `${Math.min(most, Math.floor((totalmem() * fraction) / 2 ** 20))}MB`;
  const cores = availableParallelism();
  return startServer({
    debian: hasDebianServer,
    settings: {
      shared_buffers: share(1 / 4, 4096),
      effective_cache_size: share(1 / 2, 65_536),
      work_mem: share(1 / 64, 256),
      maintenance_work_mem: share(1 / 16, 1024),
      max_worker_processes: cores + 8,
      max_parallel_workers: cores,
      max_parallel_workers_per_gather: cores,
      random_page_cost: 1.1,
      wal_level: 'replica',
      max_wal_size: '4GB',
      checkpoint_timeout: '30min',
      ...settings,
    },
  });
}
