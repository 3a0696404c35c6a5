import { randomInt } from 'node:crypto';
import type pg from 'pg';
import { Connection } from '../../postgres/connection.js';
import { installedVersion, versionError } from '../../postgres/migrations.js';

/** As in mosaic.live_sessions. */
export const LOCK_CLASS = 1836020577;

/** The engine's two standing connections. When either is lost, everything that was read through them is void. */
export class Link {
  readonly ended: Promise<void>;

  private constructor(
    readonly config: pg.ClientConfig,
    /** Reads the log for waiting queries. It never writes, so its snapshots are whole. */
    readonly reader: Connection,
    /** For everything else. */
    readonly writer: Connection,
    /** Identifies this engine in mosaic.readers. */
    readonly session: number,
  ) {
    this.ended = Promise.race([reader.ended, writer.ended]);
  }

  static async open(config: pg.ClientConfig): Promise<Link> {
    const reader = await Connection.open(config);
    let writer: Connection | undefined;
    try {
      writer = await Connection.open(config);
      // The log's statistics are never right for long, so keep the planner to its index.
      await reader.query(
        'SET lock_timeout = 100; SET enable_seqscan = off; SET plan_cache_mode = force_generic_plan',
      );
      // Give way to users long before the deadlock detector could pick their statement as the victim.
      await writer.query('SET lock_timeout = 100; SET synchronous_commit = local');
      for (;;) {
        const session = randomInt(1, 2 ** 31);
        const [[locked]] = await writer.query('SELECT pg_try_advisory_lock($1, $2)', [LOCK_CLASS, session]);
        if (locked === 't') return new Link(config, reader, writer, session);
      }
    } catch (error) {
      reader.close();
      writer?.close();
      throw error;
    }
  }

  /** Why no feed can be followed, if that is so. */
  async obstacle(): Promise<string | undefined> {
    const error = versionError(await installedVersion(this.writer));
    if (error)
      return `${error.message}: ${error.hint?.replace(/^./, (first) => first.toLowerCase()).slice(0, -1)}`;
    const [[readOnly, mayRead, owner, role]] = await this.writer.query(`
      SELECT current_setting('transaction_read_only'), pg_has_role(relowner, 'USAGE'), relowner::regrole, current_user
      FROM pg_class WHERE oid = 'mosaic.log'::regclass`);
    if (readOnly === 'on') return 'changes cannot be followed on a standby or other read-only server';
    return mayRead === 't' ? undefined : `role ${role} needs the privileges of ${owner} to follow changes`;
  }

  close(): void {
    this.reader.close();
    this.writer.close();
  }
}
