import { once } from 'node:events';
import { connect } from 'node:net';
import { setImmediate, setTimeout } from 'node:timers/promises';
import fc from 'fast-check';
import pg from 'pg';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { type SidecarOptions, startSidecar } from '../../src/proxy/sidecar.js';
import { createDatabase, type TestDatabase } from '../support/database.js';
import { startTestSidecar, type TestSidecar } from '../support/sidecar.js';
import { frame, int32, message, WireClient } from '../support/wire-client.js';

const MOSAIC = 'SELECT cell(x), count(*) FROM generate_series(1, 4) AS r(x) MOSAIC BY x(2)';
const log = vi.fn();

let database: TestDatabase;
let sidecar: TestSidecar;

beforeAll(async () => {
  database = await createDatabase();
  sidecar = await startTestSidecar(database, { log });
});

afterAll(async () => {
  await sidecar.close();
  await database.drop();
});

async function privateSidecar(options: SidecarOptions) {
  const started = await startTestSidecar(database, options);
  onTestFinished(started.close);
  return started;
}

const dial = (port = sidecar.port) => new WireClient(connect({ port, host: '127.0.0.1', noDelay: true }));
const startup = () => message.startup({ user: new URL(database.url).username, database: database.name });
const isRunning = async (text: string) =>
  (await database.query("SELECT FROM pg_stat_activity WHERE query = $1 AND state = 'active'", [text]))
    .rowCount;
const eventually = (condition: () => unknown) => vi.waitUntil(condition, { timeout: 10_000, interval: 10 });

describe('starting', () => {
  test.each([
    [{ password: 'wrong' }, { code: '28P01' }],
    [{ pathname: 'nonesuch' }, { code: '3D000' }],
  ])('fails with %o', async (change, error) => {
    const { href } = Object.assign(new URL(database.url), change);
    await expect(startSidecar({ database: href, port: 0 })).rejects.toMatchObject(error);
  });

  test('fails on a taken port', async () => {
    await expect(startTestSidecar(database, { port: sidecar.port })).rejects.toMatchObject({
      code: 'EADDRINUSE',
    });
  });
});

describe('logging in', () => {
  test("passes on PostgreSQL's refusals", async () => {
    const changed = (change: object) => Object.assign(new URL(database.url), change).href;
    await expect(sidecar.connect(changed({ password: 'wrong' }))).rejects.toMatchObject({ code: '28P01' });
    await expect(sidecar.connect(changed({ pathname: 'nonesuch' }))).rejects.toMatchObject({ code: '3D000' });
  });

  test('declines GSSAPI and TLS, then reads a startup packet byte by byte', async () => {
    const socket = connect({ port: sidecar.port, host: '127.0.0.1', noDelay: true });
    for (const code of [80877104, 80877103]) {
      socket.write(frame('', int32(code)));
      expect(String(await once(socket, 'data'))).toBe('N');
    }
    const wire = new WireClient(socket);
    for (const byte of startup()) await setImmediate(wire.send(Buffer.from([byte])));
    expect(await wire.until('R')).toHaveLength(1);
    socket.destroy();
  });

  test.each([
    ['HTTP', Buffer.from('GET / HTTP/1.1\r\n\r\n'), /^E 08P01 invalid length/],
    ['protocol 2', frame('', int32(2 << 16), Buffer.alloc(20)), /^E 0A000 unsupported frontend protocol 2.0/],
  ])('turns away %s', async (_name, bytes, reply) => {
    expect(await dial().send(bytes).untilClosed()).toEqual([expect.stringMatching(reply)]);
  });

  test('serves another database by plain SQL', async () => {
    const client = await sidecar.connect(Object.assign(new URL(database.url), { pathname: 'postgres' }).href);
    expect((await client.query(MOSAIC)).rows).toEqual([
      { cell_x: 0, count: '2' },
      { cell_x: 1, count: '2' },
    ]);
  });

  test('leaves replication connections alone', async () => {
    const client = new pg.Client({
      connectionString: sidecar.url,
      replication: 'database',
    } as pg.ClientConfig);
    await client.connect();
    onTestFinished(() => client.end());
    expect((await client.query('IDENTIFY_SYSTEM')).rows[0].dbname).toBe(database.name);
    await expect(client.query(MOSAIC)).rejects.toMatchObject({ code: '42601' });
  });
});

describe('limits', () => {
  test('on connections', async () => {
    const small = await privateSidecar({ maxConnections: 1 });
    const first = await small.connect();
    await expect(small.connect()).rejects.toMatchObject({ code: '53300', hint: expect.any(String) });
    await first.end();
    await vi.waitFor(small.connect);
  });

  test('on message size', async () => {
    const client = await (await privateSidecar({ maxMessageBytes: 1000 })).connect();
    await client.query('SELECT repeat($1, 100)', ['x'.repeat(900)]);
    await expect(client.query('SELECT $1', ['x'.repeat(1000)])).rejects.toMatchObject({ code: '54000' });
  });

  test('on login time, in silence and at the password', async () => {
    const { port } = await privateSidecar({ loginTimeout: 100 });
    for (const wire of [dial(port), dial(port).send(startup())]) {
      expect((await wire.untilClosed()).at(-1)).toBe('E 57014 canceling authentication due to timeout');
    }
  });
});

describe('relaying', () => {
  test('large messages, with and without the keyword', async () => {
    const client = await sidecar.connect();
    for (const text of ['é'.repeat(2e6), `${'é'.repeat(1e5)} mosaic`]) {
      expect((await client.query('SELECT $1::text AS text', [text])).rows[0].text === text).toBe(true);
      expect((await client.query(`SELECT '${text}' AS text`)).rows[0].text === text).toBe(true);
    }
  });

  test('notifications to an idle client', async () => {
    const client = await sidecar.connect();
    await client.query('LISTEN news');
    const heard = once(client, 'notification');
    await database.query("NOTIFY news, 'hello'");
    expect((await heard)[0].payload).toBe('hello');
  });

  test('no faster than the client reads', async () => {
    await database.query('CREATE SEQUENCE sent');
    const wire = WireClient.from(await sidecar.connect());
    wire.socket.pause();
    wire.send(
      message.query(
        "COPY (SELECT nextval('sent'), repeat('x', 1e5::int), generate_series(1, 1e5)) TO STDOUT",
      ),
    );
    const sent = async () => Number((await database.query('SELECT last_value FROM sent')).rows[0].last_value);
    await eventually(async () => (await sent()) > 1 && (await sent()) === (await setTimeout(100).then(sent)));
    expect(await sent()).toBeLessThan(500);
    wire.socket.destroy();
  });

  test('the last words of a terminated backend', async () => {
    const client = await sidecar.connect();
    const running = client.query('SELECT pg_terminate_backend(pg_backend_pid())');
    await expect(running).rejects.toMatchObject({ code: '57P01', severity: 'FATAL' });
  });

  test('honours standard_conforming_strings', async () => {
    const client = await sidecar.connect();
    await client.query('SET standard_conforming_strings = off');
    const { rows } = await client.query(MOSAIC.replace('cell(x)', String.raw`'\' mosaic by \'' AS text`));
    expect(rows[0]).toEqual({ text: "' mosaic by '", count: '2' });
  });
});

test('closing lets a short statement finish, stops a long one, and says why', async () => {
  const closing = await privateSidecar({});
  const [idle, short, long] = await Promise.all(
    [1, 2, 3].map(async () => WireClient.from(await closing.connect())),
  );
  long.send(message.query('SELECT pg_sleep(61)'));
  await eventually(() => isRunning('SELECT pg_sleep(61)'));
  short.send(message.query('SELECT pg_sleep(0.3)'));
  await eventually(() => isRunning('SELECT pg_sleep(0.3)'));
  await closing.close();
  const farewell = expect.stringMatching(/^E 57P01/);
  expect(await idle.untilClosed()).toEqual([farewell]);
  expect((await short.untilClosed()).slice(-3)).toEqual(['C SELECT 1', 'Z I', farewell]);
  expect(await long.untilClosed()).toEqual([farewell]);
  await eventually(async () => !(await isRunning('SELECT pg_sleep(61)')));
});

describe('survives', () => {
  const corrupted = (bytes: Buffer, from: number) =>
    fc
      .array(
        fc.tuple(
          fc.integer({ min: from, max: bytes.length - 1 }),
          fc.constantFrom(0, 1, 39, 40, 83, 127, 255),
        ),
        {
          maxLength: 3,
        },
      )
      .map((edits) => Object.assign(Buffer.from(bytes), Object.fromEntries(edits)));

  async function expectHealth() {
    expect((await (await sidecar.connect()).query(MOSAIC)).rowCount).toBe(2);
    expect(log.mock.calls.filter(([level]) => level === 'error')).toEqual([]);
  }

  test('corrupted startup packets', async () => {
    const packets = fc.oneof(corrupted(startup(), 0), fc.uint8Array({ minLength: 1 }).map(Buffer.from));
    for (const packet of fc.sample(packets, { seed: 1, numRuns: 60 })) {
      const wire = dial();
      wire.socket.end(packet);
      await wire.untilClosed();
    }
    await expectHealth();
  });

  test('scrambled statements', async () => {
    const statements = [
      'SELECT start ( x ) , end ( y ) , sum ( x ) FROM p MOSAIC BY x ( 3 ) , y ( 0 , 1 ) WITH EMPTY CELLS WHERE x >= 0',
      'EXPLAIN ANALYZE SELECT cell ( z ) FROM ( TABLE p ) q GROUP BY y MOSAIC BY abs ( x ) ( EVERY 0.5 ) AS z ORDER BY 1',
      "CREATE MOSAIC INDEX i ON p ( x , y ) INCLUDE ( x ) ; DROP MOSAIC INDEX i ; SET mosaic . strategy = 'sql'",
    ].map((text) => text.split(' '));
    const word = fc.constantFrom(
      ...statements.flat(),
      '',
      '',
      '$1',
      '"',
      "'",
      '/*',
      '--',
      '😀',
      'NULL',
      '-',
      '1e999',
    );
    const scrambled = fc
      .tuple(
        fc.constantFrom(...statements),
        fc.array(fc.tuple(fc.nat(30), word), { minLength: 1, maxLength: 3 }),
      )
      .map(([words, edits]) => Object.assign([...words], Object.fromEntries(edits)).join(' '));
    const client = await sidecar.connect();
    await client.query('CREATE TEMP TABLE p AS SELECT 0.5::float8 AS x, 0 AS y');
    for (const text of fc.sample(scrambled, {
      seed: 1,
      numRuns: Number(process.env.MOSAIC_TEST_RUNS ?? 400),
    })) {
      await client.query(text).catch((error) => expect(error.code, text).toMatch(/^(?!XX|57)\w{5}$/));
    }
    await expectHealth();
  });

  test('corrupted messages', async () => {
    const { parse, bind, execute, query, sync } = message;
    const valid = [
      parse(MOSAIC.replace('(2)', '($1)')),
      bind({ values: ['2'] }),
      message.describe('P'),
      execute(),
      sync,
      query(MOSAIC),
    ];
    // Bodies first: each such message must be answered. Then anything, which may end the connection.
    const bodies = fc.tuple(
      ...valid.map((bytes) => (bytes === sync ? fc.constant(sync) : corrupted(bytes, 5))),
    );
    const wire = WireClient.from(await sidecar.connect());
    for (const messages of fc.sample(bodies, { seed: 1, numRuns: 200 })) {
      const replies = await wire.send(...messages, sync, query("SELECT 'the end'")).until('D the end');
      expect(replies.at(-1)).toBe('D the end');
    }
    for (const bytes of fc.sample(corrupted(Buffer.concat(valid), 0), { seed: 1, numRuns: 15 })) {
      const doomed = WireClient.from(await sidecar.connect()).send(bytes);
      await Promise.race([doomed.until('Z'), setTimeout(20)]);
      doomed.socket.destroy();
    }
    await expectHealth();
  });
});
