import type { Duplex } from 'node:stream';
import pg from 'pg';

/** Whatever the role's or the database's defaults are, our own statements run under these. */
const SETTINGS = `
  SET search_path = pg_catalog, pg_temp;
  SET default_transaction_isolation = 'read committed';
  SET row_security = off;
  SET statement_timeout = 0;
  SET idle_in_transaction_session_timeout = 0;
  SET idle_session_timeout = 0;
  SET bytea_output = hex;
  SET jit = off;`;

const OLDEST_SERVER = 140000;

/** A connection of pg-mosaic's own. It never runs a client's text, and does not keep an idle process alive. */
export class Connection {
  readonly #client: pg.Client & { ref(): void; unref(): void };
  #busy = 0;
  #last: Promise<unknown> = Promise.resolve();
  /** Resolves when the connection is lost or closed. */
  readonly ended: Promise<void>;

  private constructor(config: pg.ClientConfig) {
    this.#client = new pg.Client({
      connectionTimeoutMillis: 10_000,
      keepAlive: true,
      ...config,
      // A pool hides the password from a spread, and may set parsers and time-outs for its own queries.
      password: config.password,
      application_name: 'pg-mosaic',
      query_timeout: undefined,
      types: { getTypeParser: () => String },
    }) as never;
    this.ended = new Promise((resolve) => this.#client.on('error', () => resolve()).on('end', resolve));
  }

  static async open(config: pg.ClientConfig): Promise<Connection> {
    const connection = new Connection(config);
    try {
      await connection.#client.connect();
      const [[version]] = await connection.query('SHOW server_version_num');
      if (Number(version) < OLDEST_SERVER) throw new Error('pg-mosaic needs PostgreSQL 14 or later');
      await connection.query(SETTINGS);
      return connection;
    } catch (error) {
      connection.close();
      throw error;
    }
  }

  get database(): string {
    return this.#client.database ?? '';
  }

  /** Rows of text, after any earlier queries. A `name` keeps the statement prepared. */
  async query<Row extends (string | null)[] = string[]>(
    text: string,
    values?: unknown[],
    name?: string,
  ): Promise<Row[]> {
    if (this.#busy++ === 0) this.#client.ref();
    const result = this.#last.then(() => this.#client.query<Row>({ text, values, name, rowMode: 'array' }));
    this.#last = result.catch(() => {});
    try {
      return (await result).rows ?? [];
    } finally {
      if (--this.#busy === 0) this.#client.unref();
    }
  }

  /** Takes the socket away from pg, for a caller that reads the protocol itself and then closes. */
  takeSocket(): Duplex {
    this.#client.ref();
    return this.#client.connection.stream.removeAllListeners('data');
  }

  /** PostgreSQL rolls back whatever was under way. */
  close(): void {
    this.#client.end().catch(() => {});
    if (this.#busy > 0) this.#client.connection.stream.destroy();
  }
}
