// Creates, upgrades and removes the mosaic schema, from the numbered files in sql/.
import { readdirSync, readFileSync } from 'node:fs';
import { MosaicError, SqlState } from '../error.js';
import type { Connection } from './connection.js';

const FOLDER = new URL('../../sql/', import.meta.url);
const MIGRATIONS = readdirSync(FOLDER)
  .filter((file) => /^\d+-.+\.sql$/.test(file))
  .sort();

export const SCHEMA_VERSION = MIGRATIONS.length;

export function readSqlFile(name: string): string {
  return readFileSync(new URL(name, FOLDER), 'utf8');
}

/** 0 when the schema is not installed. */
export async function installedVersion(connection: Connection): Promise<number> {
  const [[installed]] = await connection.query("SELECT to_regclass('mosaic.migrations') IS NOT NULL");
  if (installed !== 't') return 0;
  const [[version]] = await connection.query('SELECT count(*) FROM mosaic.migrations');
  return Number(version);
}

/** What is wrong with working on a schema of this version, if anything. */
export function versionError(version: number): MosaicError | undefined {
  if (version === SCHEMA_VERSION) return undefined;
  const problem =
    version === 0
      ? 'is not installed'
      : `is ${version < SCHEMA_VERSION ? 'older' : 'newer'} than this pg-mosaic`;
  return new MosaicError(SqlState.objectNotInPrerequisiteState, `the mosaic schema ${problem}`, {
    hint: version < SCHEMA_VERSION ? 'Run pg-mosaic install.' : 'Upgrade the pg-mosaic package.',
  });
}

export function migrate(connection: Connection): Promise<{ from: number; to: number }> {
  return exclusively(connection, async (from) => {
    if (from > SCHEMA_VERSION) throw versionError(from);
    if (from === 0) await createSchema(connection);
    // What an upgrade creates must belong to whoever owns the rest.
    await connection.query(
      "SELECT set_config('role', pg_get_userbyid(relowner), true) FROM pg_class WHERE oid = 'mosaic.migrations'::regclass",
    );
    for (let version = from + 1; version <= SCHEMA_VERSION; version++) {
      await connection.query(readSqlFile(MIGRATIONS[version - 1]));
      await connection.query('INSERT INTO mosaic.migrations (version) VALUES ($1)', [version]);
    }
    return { from, to: SCHEMA_VERSION };
  });
}

/** False if there was nothing to remove. Refuses rather than drop anything of the user's. */
export function removeSchema(connection: Connection): Promise<boolean> {
  return exclusively(connection, async (version) => {
    if (version === 0) return false;
    await connection.query(readSqlFile('remove-bridge.sql'));
    const dependents = await connection.query(readSqlFile('dependents.sql'));
    if (dependents.length > 0) {
      const message = `other objects depend on the mosaic schema: ${dependents.flat().join(', ')}`;
      throw new MosaicError(SqlState.dependentObjectsStillExist, message, { hint: 'Drop them first.' });
    }
    await connection.query('DROP SCHEMA mosaic CASCADE');
    return true;
  });
}

/** An administrator may have made the schema for a role that cannot; it must then be empty. */
async function createSchema(connection: Connection): Promise<void> {
  const [existing] = await connection.query(`
    SELECT EXISTS (SELECT FROM pg_depend WHERE refclassid = 'pg_namespace'::regclass AND refobjid = pg_namespace.oid)
    FROM pg_namespace WHERE nspname = 'mosaic'`);
  if (existing?.[0] === 't') {
    throw new MosaicError(SqlState.duplicateSchema, "a schema named mosaic exists and is not pg-mosaic's", {
      hint: 'Rename it with ALTER SCHEMA mosaic RENAME TO another_name.',
    });
  }
  await connection.query(`
    ${existing ? '' : 'CREATE SCHEMA mosaic;'}
    CREATE TABLE mosaic.migrations (version integer PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now());
    GRANT SELECT ON mosaic.migrations TO PUBLIC`);
}

/** One transaction, and one at a time across all processes. */
async function exclusively<Result>(
  connection: Connection,
  work: (version: number) => Promise<Result>,
): Promise<Result> {
  // The lock comes first: a transaction that waited for it could miss the schema in its catalog cache.
  await connection.query("SELECT pg_advisory_lock(hashtextextended('pg-mosaic migrations', 0))");
  await connection.query('BEGIN');
  try {
    const result = await work(await installedVersion(connection));
    await connection.query('COMMIT');
    return result;
  } finally {
    await connection
      .query("ROLLBACK; SELECT pg_advisory_unlock(hashtextextended('pg-mosaic migrations', 0))")
      .catch(() => {});
  }
}
