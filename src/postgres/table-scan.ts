// Reads a feed's table under one snapshot.
import pg from 'pg';
import { MosaicError, SqlState } from '../error.js';
import { type FeedColumns, type FeedState, readFeedColumns, readFeedState } from './change-log.js';
import { Connection } from './connection.js';
import { query } from './wire/frontend-messages.js';

export class TableScan {
  private constructor(
    readonly connection: Connection,
    /** Its snapshot is the scan's. */
    readonly state: FeedState,
    readonly feed: FeedColumns,
  ) {}

  /** Runs `work` in a REPEATABLE READ transaction on a connection of its own, which `signal` cuts. */
  static async run<Result>(
    config: pg.ClientConfig,
    feed: number,
    signal: AbortSignal,
    work: (scan: TableScan) => Promise<Result>,
  ): Promise<Result> {
    const connection = await Connection.open(config);
    const close = (): void => connection.close();
    signal.addEventListener('abort', close);
    try {
      signal.throwIfAborted();
      await connection.query('BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY');
      const state = await readFeedState(connection, feed);
      const columns = await readFeedColumns(connection, feed);
      if (!state || !columns || columns.problem) throw changed();
      // Once the table is locked, its name cannot come to mean another.
      await connection.query(`SELECT FROM ${columns.table} LIMIT 0`);
      const [[relation]] = await connection.query('SELECT $1::regclass::oid', [columns.table]);
      if (Number(relation) !== state.relation) throw changed();
      return await work(new TableScan(connection, state, columns));
    } finally {
      signal.removeEventListener('abort', close);
      close();
    }
  }

  /** The planner's guess, which costs nothing. */
  async estimateRows(): Promise<number> {
    const [[plan]] = await this.connection.query(`EXPLAIN (FORMAT json) SELECT FROM ${this.feed.table}`);
    return JSON.parse(plan)[0].Plan['Plan Rows'];
  }

  async countRows(): Promise<number> {
    const [[count]] = await this.connection.query(`SELECT count(*) FROM ${this.feed.table}`);
    return Number(count);
  }

  /**
   * The raw reply to a binary COPY of the feed's columns, for a `CopyReader`, perhaps on another thread.
   * It goes on until the reader is done and stops asking; `connection` takes no more queries.
   */
  async *copy(): AsyncGenerator<Buffer> {
    const { table, columns, copyable } = this.feed;
    const list = columns.map(pg.escapeIdentifier).join(', ');
    const source = copyable ? `${table} (${list})` : `(SELECT ${list} FROM ${table})`;
    const socket = this.connection.takeSocket();
    socket.write(query(Buffer.from(`COPY ${source} TO STDOUT (FORMAT binary)`)));
    yield* socket.iterator({ destroyOnReturn: false });
    throw new MosaicError(SqlState.connectionFailure, 'the connection was lost while reading the table');
  }
}

function changed(): MosaicError {
  return new MosaicError(SqlState.serializationFailure, 'the table changed as it was about to be read');
}
