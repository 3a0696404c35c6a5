import { afterAll, expect, test } from 'vitest';
import { createDatabase } from '../../support/database.js';
import { runCli, startCli } from '../run-cli.js';

const database = await createDatabase();
afterAll(() => database.drop());

const env = { DATABASE_URL: database.url };

test('serves mosaics within its limits, logs JSON, and stops on SIGTERM', async () => {
  const sidecar = startCli(['serve', '--port', '0', '--max-connections', '1', '--memory', '1GB'], env);
  const [, port] = await sidecar.sees(/"message":"listening".*"port":(\d+)/);
  const url = Object.assign(new URL(database.url), { host: `127.0.0.1:${port}` }).href;

  const client = await database.connect(url);
  const { rows } = await client.query('SELECT count(*)::int FROM generate_series(1, 5) x MOSAIC BY x(2)');
  expect(rows).toEqual([{ count: 2 }, { count: 3 }]);
  await expect(database.connect(url)).rejects.toMatchObject({ code: '53300' });

  expect(await runCli(['serve', '--port', port], env)).toMatchObject({
    stderr: expect.stringMatching(new RegExp(`^pg-mosaic: Port ${port} is already in use.*--port\\.\\n$`)),
    status: 1,
  });

  sidecar.child.kill('SIGTERM');
  const { stderr, status } = await sidecar.finished;
  const entries = stderr
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect([status, entries.at(-1).message]).toEqual([0, 'stopped']);
});

test('names a TLS file that it cannot use', async () => {
  const { stderr, status } = await runCli(
    ['serve', '--tls-cert', 'absent.pem', '--tls-key', 'absent.key'],
    env,
  );
  expect([status, stderr]).toEqual([
    1,
    expect.stringMatching(/^pg-mosaic: Cannot set up TLS .*absent.pem.*\n$/),
  ]);
});
