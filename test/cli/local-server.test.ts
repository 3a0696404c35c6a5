import { chmodSync, existsSync } from 'node:fs';
import { dirname } from 'node:path';
import pg from 'pg';
import { expect, onTestFinished, test, vi } from 'vitest';
import { startLocalServer } from '../../src/cli/local-server.js';
import { scratchFolder } from './run-cli.js';

async function ask(url, sql) {
  const client = new pg.Client(url);
  await client.connect();
  return client.query(sql).finally(() => client.end());
}

test('a server wants its password, survives a crash, and leaves nothing behind', async () => {
  // Root cannot hand a server to another user under a private folder.
  const privateFolder = scratchFolder();
  chmodSync(privateFolder, 0o700);
  vi.stubEnv('TMPDIR', privateFolder);
  const server = await startLocalServer({ settings: { cluster_name: "it's", fsync: 'off' } }).finally(
    vi.unstubAllEnvs,
  );
  onTestFinished(server.stop);

  const wrong = Object.assign(new URL(server.url), { password: 'wrong' }).href;
  await expect(ask(wrong, 'SELECT')).rejects.toMatchObject({ code: '28P01' });
  await ask(server.url, "CREATE TABLE kept AS SELECT current_setting('cluster_name') AS name");
  await server.restart('immediate');
  expect((await ask(server.url, 'TABLE kept')).rows).toEqual([{ name: "it's" }]);

  await server.stop();
  expect(existsSync(dirname(server.directory))).toBe(false);
  await expect(ask(server.url, 'SELECT')).rejects.toMatchObject({ code: 'ECONNREFUSED' });
});
