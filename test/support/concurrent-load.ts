// Writers and readers at once, every mosaic checked against plain SQL that saw the same rows.
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { seededRandom } from '../../bench/support/random.js';

const WRITERS = 3;
const READERS = 3;
const STRIPE = 1024;

export const CONCURRENT_TABLE = `
  CREATE TABLE r (id bigint PRIMARY KEY, x int, y float8, v numeric);
  INSERT INTO r SELECT i, i * 7919 % ${WRITERS * STRIPE}, i % 64, i % 5 FROM generate_series(1, 6000) i;
  CREATE INDEX ON r (x);
  CREATE TABLE receipts (id bigint PRIMARY KEY);
  CREATE MOSAIC INDEX r_xy ON r (x, y) INCLUDE (v)`;

export interface Tally {
  comparisons: number;
  mismatches: string[];
  /** Of the comparisons made while `isCalm()`, how many there were and how many the index answered. */
  calm: number;
  indexed: number;
  commits: number;
  /** Acknowledged commits that are not in the database afterwards. */
  lost: number;
}

interface Options {
  /** Read for each connection, so that a restarted sidecar can move. */
  sidecarUrl(): string;
  directUrl: string;
  comparisons: number;
  seed: number;
  /** False during a fault and the recovery from it, when connections may fail. */
  isCalm?(): boolean;
  onProgress?(tally: Tally): void;
}

export async function runConcurrentLoad(options: Options): Promise<Tally> {
  const { isCalm = () => true } = options;
  const tally: Tally = { comparisons: 0, mismatches: [], calm: 0, indexed: 0, commits: 0, lost: 0 };
  const receipts: number[] = [];
  let nextId = 1_000_000;

  /** Repeats `step` on a connection, and opens another after a fault. */
  async function keepGoing(url: () => string, step: (client: pg.Client) => Promise<void>) {
    while (tally.comparisons < options.comparisons) {
      const client = new pg.Client(url()).on('error', () => {});
      try {
        await client.connect();
        while (tally.comparisons < options.comparisons) await step(client);
      } catch (error) {
        if (isCalm()) throw error;
        await sleep(50);
      } finally {
        await client.end().catch(() => {});
      }
    }
  }

  /** Over the x from `from` up to `to`, in cells of a whole width. */
  async function compare(client: pg.Client, random: () => number, from: number, to: number) {
    const calm = isCalm();
    const width = (to - from) / 2 ** Math.floor(random() * 4);
    const where = `WHERE x >= ${from} AND x < ${to} AND y >= 0 AND y < 64 ${random() < 0.3 ? 'AND v > 1' : ''}`;
    const list = `count(*), sum(v), min(v), max(x) ${random() < 0.3 ? ', avg(v)' : ''}`;
    const mosaic = `SELECT cell(x), cell(y), ${list} FROM r MOSAIC BY x(${(to - from) / width}), y(4) ${where}`;
    const plain = `SELECT (x - ${from}) / ${width}, floor(y / 16)::int, ${list} FROM r ${where} GROUP BY 1, 2 ORDER BY 2, 1`;
    const run = async (text: string) => JSON.stringify((await client.query({ text, rowMode: 'array' })).rows);
    // Asked last: an index that can still answer a snapshot could answer it before.
    const [found, expected, plan] = [await run(mosaic), await run(plain), await run(`EXPLAIN ${mosaic}`)];
    tally.comparisons++;
    if (found !== expected) tally.mismatches.push(`${mosaic}\n${found}\n${expected}`);
    if (calm && isCalm()) {
      tally.calm++;
      if (plan.includes('Mosaic: index')) tally.indexed++;
    }
    options.onProgress?.(tally);
  }

  /** Each writer has a stripe of x to itself. Few distinct values make equal rows common. */
  function change(random: () => number, stripe: number) {
    const int = (below: number) => Math.floor(random() * below);
    const x = () => stripe + 16 * int(STRIPE / 16);
    const some = () =>
      `id IN (SELECT id FROM r WHERE x >= ${x()} AND x < ${stripe + STRIPE} ORDER BY x LIMIT ${1 + int(5)})`;
    const row = () =>
      `(${nextId++}, ${x()}, ${['NULL', "'NaN'", 1, 17, 33.5, 63][int(6)]}, ${['NULL', 1, 2.5, 1e17][int(4)]})`;
    return [
      () => `INSERT INTO r VALUES ${row()}, ${row()}, ${row()}`,
      () => `DELETE FROM r WHERE ${some()}`,
      () => `UPDATE r SET x = ${x()}, v = ${int(4)} WHERE ${some()}`,
      () => `SAVEPOINT s; DELETE FROM r WHERE ${some()}; ROLLBACK TO s`,
    ][int(4)]();
  }

  const writers = Array.from({ length: WRITERS }, (_, w) => {
    const random = seededRandom(options.seed + w);
    const url = () => (w === 0 ? options.directUrl : options.sidecarUrl());
    return keepGoing(url, async (client) => {
      const receipt = nextId++;
      await client.query(`BEGIN; INSERT INTO receipts VALUES (${receipt}); ${change(random, w * STRIPE)}`);
      // Now and then it lingers, so that transactions commit out of order.
      if (random() < 0.1) await sleep(30 * random());
      const commits = random() < 0.9;
      await client.query(`${change(random, w * STRIPE)}; ${commits ? 'COMMIT' : 'ROLLBACK'}`);
      if (commits) receipts.push(receipt);
      // Nobody else writes here, so even under READ COMMITTED both queries see the same rows.
      if (w > 0) await compare(client, random, w * STRIPE, (w + 1) * STRIPE);
      else await sleep(2);
    });
  });
  const readers = Array.from({ length: READERS }, (_, r) => {
    const random = seededRandom(options.seed + WRITERS + r);
    return keepGoing(options.sidecarUrl, async (client) => {
      await client.query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
      if (random() < 0.2) await sleep(40 * random());
      const from = Math.floor(random() * (WRITERS - 1) * STRIPE);
      await compare(client, random, from, from + STRIPE);
      await client.query('COMMIT');
    });
  });
  await Promise.all([...writers, ...readers]);

  const direct = new pg.Client(options.directUrl);
  await direct.connect();
  const { rowCount } = await direct.query('SELECT unnest($1::bigint[]) EXCEPT SELECT id FROM receipts', [
    receipts,
  ]);
  await direct.end();
  return { ...tally, commits: receipts.length, lost: rowCount ?? 0 };
}
