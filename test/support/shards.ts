import type pg from 'pg';

/** Makes r a table of foreign partitions by its column `shard`, one on each server. Each holds a table named r. */
export async function attachShards(client: pg.ClientBase, columns: string, urls: string[], options = '') {
  await client.query(
    `CREATE EXTENSION IF NOT EXISTS postgres_fdw; CREATE TABLE r (${columns}) PARTITION BY LIST (shard)`,
  );
  for (const [i, url] of urls.entries()) {
    const { hostname, port, pathname, username, password } = new URL(url);
    await client.query(`
      CREATE SERVER shard_${i} FOREIGN DATA WRAPPER postgres_fdw
        OPTIONS (host '${hostname}', port '${port}', dbname '${pathname.slice(1)}' ${options});
      CREATE USER MAPPING FOR PUBLIC SERVER shard_${i} OPTIONS (user '${username}', password '${password}');
      CREATE FOREIGN TABLE r_${i} PARTITION OF r FOR VALUES IN (${i}) SERVER shard_${i} OPTIONS (table_name 'r')`);
  }
}
