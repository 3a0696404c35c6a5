// Reading a feed: its table's shape, and the log entries that a snapshot has not seen.
import type { Connection } from './connection.js';
import { Snapshot } from './snapshot.js';

/** The changes of one statement, or of one row. Rows are in record_send's format, end to end. */
export interface LogEntry {
  readonly xid: number;
  /** How many rows changed. */
  readonly changes: number;
  readonly removed?: Buffer;
  readonly added?: Buffer;
}

/** A feed's table as one snapshot saw it. */
export interface FeedState {
  readonly snapshot: Snapshot;
  /** When the server started: transaction ids mean nothing on another. */
  readonly server: string;
  readonly relation: number;
  /** Unqualified. */
  readonly tableName: string;
  /** The table and its partitions or children. */
  readonly members: readonly number[];
  readonly fingerprint: string;
  /** For each of the table's columns by number, the xmin of its catalog row and what that row says. */
  readonly columnVersions: Readonly<Record<string, readonly [xmin: string, content: string]>>;
}

export interface FeedColumns {
  /** The table's name as SQL. */
  readonly table: string;
  readonly columns: readonly string[];
  /** By their names in pg_type. */
  readonly types: readonly string[];
  /** Whether plain COPY reads all its rows and these columns. */
  readonly copyable: boolean;
  readonly problem?: string;
  /** Whether `mosaic.repair` has something to do. */
  readonly repairable: boolean;
}

export const SERVER_IDENTITY = 'extract(epoch FROM pg_catalog.pg_postmaster_start_time())';

const STATE = `
  SELECT json_build_object(
    'snapshot', pg_current_snapshot(), 'server', ${SERVER_IDENTITY}::text,
    'relation', relation::bigint, 'tableName', relname, 'members', members::bigint[],
    'fingerprint', mosaic.fingerprint(feeds, members),
    'registered', EXISTS (SELECT FROM mosaic.readers WHERE feed = $1 AND session = $2 AND position IS NOT NULL),
    'columnVersions', (
      SELECT json_object_agg(attnum, ARRAY[xmin::text, concat_ws(' ',
        attname, atttypid, atttypmod, attnotnull, atthasdef, attidentity, attstattarget, attstorage, attoptions, attacl)])
      FROM pg_attribute WHERE attrelid = relation AND attnum > 0))::text
  FROM mosaic.feeds JOIN pg_class ON oid = relation, mosaic.members(relation) AS members
  WHERE id = $1`;

// Log order is not commit order, so entries are chosen by the difference of two snapshots: ids from
// the old xmax up, and those then in progress. An entry older than its own id came from a dump.
const CHANGES = `
  SELECT state.*, NULL::xid8, NULL::oid, NULL::integer, NULL::bytea, NULL::bytea FROM (${STATE}) AS state
  UNION ALL
  SELECT NULL, xid, relation, changes, removed, added FROM (
    SELECT xmin, * FROM mosaic.log WHERE feed = $1 AND xid >= $3
    UNION ALL SELECT xmin, * FROM mosaic.log WHERE feed = $1 AND xid = ANY ($4)) AS entry
  WHERE age(xmin) <= age(xid::xid)`;

type EntryRow = [
  state: string | null,
  xid: string,
  relation: string | null,
  changes: string,
  removed: string | null,
  added: string | null,
];

/** Undefined when the feed or its table is gone. */
export async function readFeedState(connection: Connection, feed: number): Promise<FeedState | undefined> {
  const [row] = await connection.query(STATE, [feed, 0]);
  return row && parseState(row[0]);
}

export async function readFeedColumns(
  connection: Connection,
  feed: number,
): Promise<FeedColumns | undefined> {
  const [row] = await connection.query(
    `SELECT json_strip_nulls(json_build_object(
      'table', relation::text, 'columns', columns, 'problem', problem,
      'repairable', COALESCE(repairable, relation_oid <> relation),
      'types', ARRAY(SELECT mosaic.column_type(relation, name) FROM unnest(columns) AS name),
      'copyable', relkind = 'r' AND NOT relhassubclass AND NOT EXISTS (
        SELECT FROM pg_attribute WHERE attrelid = relation AND attname = ANY (columns) AND attgenerated <> '')))
    FROM mosaic.feeds JOIN pg_class ON oid = relation, mosaic.feed_problem(feeds) WHERE id = $1`,
    [feed],
  );
  return row && JSON.parse(row[0]);
}

/**
 * What has committed since `known`, in one statement and so in one snapshot. Undefined when the log does
 * not tell the whole story, and the table must be read again. The connection must never have written
 * in this transaction: a snapshot does not list its own transaction as in progress.
 */
export async function readChanges(
  connection: Connection,
  feed: number,
  session: number,
  known: FeedState,
): Promise<{ state: FeedState; entries: LogEntry[] } | undefined> {
  const { xmax, inProgress } = known.snapshot;
  const rows = await connection.query<EntryRow>(CHANGES, [feed, session, xmax, [...inProgress]], 'changes');
  const text = rows.find((row) => row[0] !== null)?.[0];
  const state = text ? parseState(text) : undefined;
  if (!state?.registered || !sameTable(known, state)) return undefined;

  const entries: LogEntry[] = [];
  for (const [header, xid, relation, changes, removed, added] of rows) {
    if (header !== null || (relation !== null && !state.members.includes(Number(relation)))) continue;
    if (removed === null && added === null) return undefined;
    entries.push({
      xid: Number(xid),
      changes: Number(changes),
      removed: fromHex(removed),
      added: fromHex(added),
    });
  }
  return { state, entries };
}

/**
 * A column whose catalog row is new but says the same was changed and changed back: renamed, or given
 * a parent through which rows could be written unseen.
 */
function sameTable(before: FeedState, after: FeedState): boolean {
  const undone = Object.entries(before.columnVersions).some(([number, [xmin, content]]) => {
    const now = after.columnVersions[number];
    return now[0] !== xmin && now[1] === content;
  });
  return before.server === after.server && before.fingerprint === after.fingerprint && !undone;
}

function parseState(text: string): FeedState & { registered: boolean } {
  const state = JSON.parse(text);
  return { ...state, snapshot: new Snapshot(state.snapshot) };
}

function fromHex(bytea: string | null): Buffer | undefined {
  return bytea === null ? undefined : Buffer.from(bytea.slice(2), 'hex');
}
