import { Kysely, PostgresDialect } from 'kysely';
import { MosaicPool } from 'pg-mosaic';
import { mosaicBy } from 'pg-mosaic/kysely';

const pool = new MosaicPool({ connectionString: process.env.DATABASE_URL });
const db = new Kysely<{ r: { x: number } }>({ dialect: new PostgresDialect({ pool }) });
const rows = await mosaicBy(db.selectFrom('r'), { x: 2 })
  .select((eb) => eb.fn.countAll().as('count'))
  .execute();
console.log(rows.map((row) => row.count).join());
await db.destroy();
