import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { checkConnection } from '../../src/cli/connection.js';
import { freePort } from '../../src/cli/local-server.js';
import { runCli } from './run-cli.js';

const urlWith = (parts) => Object.assign(new URL(process.env.MOSAIC_TEST_DB), parts).href;

test('a wrong password is one line that does not repeat it', async () => {
  const { stderr, status } = await runCli(['serve', '--database', urlWith({ password: 'hunter2' })]);
  expect(stderr).toMatch(/^pg-mosaic: Cannot connect to .*: the password was refused\. .*PGPASSWORD.*\n$/);
  expect(stderr).not.toContain('hunter2');
  expect(status).toBe(1);
});

test('a server that never answers times out', async () => {
  const silent = createServer((socket) => socket.resume()).listen(0, '127.0.0.1');
  onTestFinished(() => void silent.close());
  await once(silent, 'listening');
  const url = `postgresql://ann@127.0.0.1:${silent.address().port}/maps?connect_timeout=1`;
  await expect(checkConnection(url)).rejects.toThrow(/\/maps as ann: no answer in 1 s/);
});

test('other faults are named, with a remedy', async () => {
  const closed = `postgresql://ann@127.0.0.1:${await freePort()}/maps`;
  await expect(checkConnection(closed)).rejects.toThrow(/nothing is listening there\. Is PostgreSQL running/);
  await expect(checkConnection(urlWith({ pathname: 'absent' }))).rejects.toThrow(
    /"absent" does not exist\. Check/,
  );
  for (const url of ['maps', 'postgresql://ann:se/cret@127.0.0.1:port/maps']) {
    await expect(checkConnection(url)).rejects.toThrow(/^The database URL is malformed/);
  }
});
