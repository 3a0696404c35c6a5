import type pg from 'pg';
import { type SidecarOptions, startSidecar } from '../../src/proxy/sidecar.js';
import type { TestDatabase } from './database.js';

export interface TestSidecar {
  /** The database's URL, by way of the sidecar. */
  url: string;
  port: number;
  /** A connection through the sidecar, with the credentials and database of `roleUrl`. */
  connect(roleUrl?: string): Promise<pg.Client>;
  close(): Promise<void>;
}

/** A sidecar in this process, on a free port. */
export async function startTestSidecar(
  database: TestDatabase,
  options: SidecarOptions = {},
): Promise<TestSidecar> {
  const { port, close } = await startSidecar({ database: database.url, port: 0, ...options });
  const through = (url: string) => Object.assign(new URL(url), { hostname: '127.0.0.1', port }).href;
  return {
    url: through(database.url),
    port,
    connect: (roleUrl = database.url) => database.connect(through(roleUrl)),
    close,
  };
}
