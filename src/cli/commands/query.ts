import { access, constants, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import type pg from 'pg';
import { mosaicColumns, splitStatements } from '../../client/administration.js';
import { MosaicPool } from '../../client/index.js';
import { cancelBackend, checkConnection } from '../connection.js';
import { Failure } from '../failure.js';
import type { HeatmapOptions } from '../heatmap/heatmap.js';
import { stopRequested } from '../listening.js';
import { csvLines } from '../output/csv.js';
import { jsonLines } from '../output/json.js';
import { print } from '../output/print.js';
import type { TextResult } from '../output/result.js';
import { describeSqlError } from '../output/sql-error.js';
import { tableLines } from '../output/table.js';
import { Progress } from '../progress.js';
import { readSqlFile } from '../sql-file.js';
import { runStatement } from '../statement.js';

const textFormats = { table: tableLines, csv: csvLines, json: jsonLines };

interface QueryOptions extends HeatmapOptions {
  readonly database?: string;
  readonly file?: string;
  readonly encoding?: string;
  readonly format?: keyof typeof textFormats | 'heatmap';
  readonly output?: string;
  readonly useIndexes?: boolean;
  readonly memory?: number;
}

/** Runs the statements one by one on one connection, and stops at the first error. */
export async function query(sql: string | undefined, options: QueryOptions): Promise<void> {
  const { database, memory } = options;
  const script = await readScript(sql, options);
  if (options.output !== undefined) await checkOutput(options.output);
  const connection = await checkConnection(database);

  // Loading an index reads its whole table, which costs more than the one query that it would answer.
  const indexes = options.useIndexes || /\bexplain\b|mosaic\.(strategy|indexes)/i.test(script);
  const progress = new Progress();
  const pool = new MosaicPool({ ...connection, memory, indexes, log: progress.log });
  try {
    if (indexes) await pool.ready();
    const client = await pool.connect();
    // A connection that breaks also rejects its query, which reports the cause.
    client.on('error', () => {});
    await cancelOnSignal(client, connection);
    await runScript(client, script, options, progress).finally(() => client.release(true));
  } finally {
    progress.clear();
    await pool.end();
  }
}

async function readScript(sql: string | undefined, { file, encoding }: QueryOptions): Promise<string> {
  if (file === undefined && sql !== undefined) return sql;
  if (file !== undefined && sql === undefined) return readSqlFile(file, encoding);
  throw new Failure('Give either the SQL, in quotes, or a file with -f.');
}

// Before any statement runs, since statements may write.
async function checkOutput(path: string): Promise<void> {
  if (!/\.png$/i.test(path)) {
    throw new Failure(
      '--output writes a picture, so its name must end in .png. To save text, redirect with >.',
    );
  }
  await access(dirname(path), constants.W_OK).catch(() => {
    throw new Failure(`Cannot write ${path}. Create its folder, or choose one that you may write to.`);
  });
}

async function runScript(client: pg.PoolClient, script: string, options: QueryOptions, progress: Progress) {
  const format = options.format ?? (options.output ? 'heatmap' : 'table');
  client.on('notice', (notice) =>
    process.stderr.write(describeSqlError({ ...notice, message: notice.message ?? '' })),
  );

  let last: { statement: string; result: TextResult } | undefined;
  let [start, end] = [0, 0];
  try {
    for (const statement of await splitStatements(script)) {
      start = script.indexOf(statement, end);
      end = start + statement.length;
      const result = await runStatement(client, statement).finally(() => progress.clear());
      if (result.fields.length > 0) {
        last = { statement, result };
        if (format !== 'heatmap') await print(textFormats[format](result));
      } else if (format === 'table' && result.tag && !result.tag.startsWith('COPY')) {
        await print([result.tag]);
      }
    }
  } catch (error) {
    if (!/^[\dA-Z]{2}[\dP]..$/.test((error as pg.DatabaseError).code ?? '')) throw error;
    const line = script.slice(0, end === 0 ? 0 : start).split('\n').length;
    const place = options.file ? `${options.file}:${line}: ` : '';
    process.stderr.write(place + describeSqlError(error as pg.DatabaseError, script, start));
    process.exitCode = 1;
    return;
  }

  if (end === 0)
    throw new Failure('There is no statement to run, only comments or blank space. Give some SQL.');
  if (format !== 'heatmap' && !options.output) return;
  if (!last) throw new Failure('No statement returned rows to draw. End with a SELECT ... MOSAIC BY.');
  await draw(last.statement, last.result, options);
}

/** Without this, PostgreSQL would finish the statement, and commit it, after Ctrl-C. */
async function cancelOnSignal(client: pg.PoolClient, connection: pg.ClientConfig): Promise<void> {
  const { rows } = await client.query('SELECT pg_backend_pid() AS pid');
  stopRequested().then(async (signal) => {
    await cancelBackend(connection, rows[0].pid).catch(() => {});
    process.exit(signal === 'SIGINT' ? 130 : 143);
  });
}

// The drawing libraries take longer to load than most queries take to run.
async function draw(statement: string, result: TextResult, options: QueryOptions): Promise<void> {
  const { buildHeatmap } = await import('../heatmap/heatmap.js');
  const heatmap = buildHeatmap(result, await mosaicColumns(statement), options);
  if (options.format === 'heatmap') {
    const { currentScreen, heatmapLines } = await import('../heatmap/terminal.js');
    await print(heatmapLines(heatmap, currentScreen()));
  }
  if (options.output) {
    const { heatmapPng } = await import('../heatmap/png.js');
    await writeFile(options.output, await heatmapPng(heatmap));
  }
}
