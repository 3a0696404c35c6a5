import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { chmod, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';

const binary = '/usr/sbin/pgbouncer';

export const hasPgbouncer = existsSync(binary);

/** PgBouncer in front of the server at `url`, for that URL's user. */
export async function startPgbouncer(url: string, mode: 'session' | 'transaction', poolSize = 20) {
  const { hostname, port, username, password } = new URL(url);
  const directory = await mkdtemp(join(tmpdir(), 'pg-mosaic-pgbouncer-'));
  await chmod(directory, 0o755);
  const listenPort = await freePort();
  await writeFile(join(directory, 'users'), `"${username}" "${decodeURIComponent(password)}"\n`);
  await writeFile(
    join(directory, 'ini'),
    `[databases]
* = host=${hostname} port=${port}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${listenPort}
unix_socket_dir =
auth_type = scram-sha-256
auth_file = ${join(directory, 'users')}
pool_mode = ${mode}
default_pool_size = ${poolSize}
`,
  );
  // It refuses to run as root.
  const asUser = process.getuid?.() === 0 ? ['--user', 'nobody'] : [];
  const child = spawn(binary, [...asUser, join(directory, 'ini')], { stdio: ['ignore', 'ignore', 'pipe'] });
  const closed = once(child, 'close');
  await new Promise((resolve, reject) => {
    let last = '';
    createInterface(child.stderr).on('line', (line) => {
      last = line;
      if (line.includes('process up')) resolve(line);
    });
    closed.then(() => reject(new Error(`PgBouncer exited: ${last}`)), reject);
  });
  return {
    url: Object.assign(new URL(url), { host: `127.0.0.1:${listenPort}` }).href,
    async stop() {
      child.kill('SIGKILL');
      await closed;
      await rm(directory, { recursive: true });
    },
  };
}

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}
