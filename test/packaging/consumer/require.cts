import { Kysely, PostgresDialect } from 'kysely';
import { MosaicPool, type MosaicPoolConfig } from 'pg-mosaic';
import { mosaicBy } from 'pg-mosaic/kysely';

const config: MosaicPoolConfig = { connectionString: process.env.DATABASE_URL };
const pool: MosaicPool = new MosaicPool(config);
const db = new Kysely<{ r: { x: number } }>({ dialect: new PostgresDialect({ pool }) });
mosaicBy(db.selectFrom('r'), { x: 2 })
  .select((eb) => eb.fn.countAll().as('count'))
  .execute()
  .then((rows) => console.log(rows.map((row) => row.count).join()))
  .finally(() => db.destroy());
