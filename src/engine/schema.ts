// Installing and removing what pg-mosaic keeps in a database.
import type pg from 'pg';
import { Connection } from '../postgres/connection.js';
import { migrate, removeSchema } from '../postgres/migrations.js';

export function install(config: pg.ClientConfig): Promise<{ from: number; to: number }> {
  return withConnection(config, migrate);
}

export function uninstall(config: pg.ClientConfig): Promise<boolean> {
  return withConnection(config, removeSchema);
}

export async function withConnection<Result>(
  config: pg.ClientConfig,
  work: (connection: Connection) => Promise<Result>,
): Promise<Result> {
  const connection = await Connection.open(config);
  try {
    return await work(connection);
  } finally {
    connection.close();
  }
}
