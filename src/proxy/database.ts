import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import pg from 'pg';
import { parse, toClientConfig } from 'pg-connection-string';
import { MosaicError, SqlState } from '../error.js';
import { PacketReader } from './packet-reader.js';
import { ALPN_PROTOCOL, RequestCode, request } from './startup.js';

/** The longest that a cancel request, or the first look at the server, may take. */
const ERRAND_MILLISECONDS = 10_000;

const readBuffer = Buffer.allocUnsafe(64 * 1024);

/** The PostgreSQL server behind the sidecar. */
export class Database {
  /** For the sidecar's own connections. */
  readonly config: pg.ClientConfig;
  readonly #address: { path: string } | { host: string; port: number };
  #tls?: tls.ConnectionOptions;

  private constructor(config: pg.ClientConfig) {
    // pg fills in the PG* variables and the defaults.
    const { host, port } = new pg.Client(config);
    const isLocal = host.startsWith('/');
    this.config = { ...config, ssl: !isLocal && (config.ssl ?? false) };
    this.#address = isLocal ? { path: `${host}/.s.PGSQL.${port}` } : { host, port };
    if (!this.config.ssl) return;
    // The sidecar's own certificate would log every client in as the sidecar.
    const { cert: _cert, key: _key, ...options } = this.config.ssl === true ? {} : this.config.ssl;
    this.#tls = {
      ...options,
      host,
      servername: net.isIP(host) ? undefined : host,
      ALPNProtocols: [ALPN_PROTOCOL],
    };
  }

  /** `sslmode` means what it does to libpq, but the default is `disable`, as in node-postgres. */
  static async locate(url = 'postgres://'): Promise<Database> {
    const settings = parse(withTlsVariables(url), { useLibpqCompat: !url.includes('uselibpqcompat=') });
    const config = toClientConfig(settings);
    const negotiable = settings.sslmode === 'prefer' || settings.sslmode === 'allow';
    if (negotiable || settings.sslmode === 'no-verify') {
      config.ssl = { ...(config.ssl as tls.ConnectionOptions), rejectUnauthorized: false };
    }
    const database = new Database(config);
    return negotiable && !(await database.#offersTls()) ? new Database({ ...config, ssl: false }) : database;
  }

  /** Opens a connection, up to the point where it takes a startup packet. `signal` destroys it. */
  async connect(signal: AbortSignal): Promise<net.Socket> {
    try {
      const socket = await this.#open(signal);
      if (!this.#tls) return socket;
      if (!(await acceptsTls(socket))) {
        socket.destroy();
        throw new Error('the server does not support TLS');
      }
      const secure = tls.connect({ ...this.#tls, socket }).on('error', () => {});
      await once(secure, 'secureConnect', { signal });
      return secure;
    } catch (error) {
      const { message, code } = error as NodeJS.ErrnoException;
      throw new MosaicError(
        SqlState.connectionFailure,
        `pg-mosaic cannot reach PostgreSQL: ${message || code}`,
        {
          hint: "Check that the server is running, and the sidecar's database URL.",
        },
      );
    }
  }

  /** Resolves when the server has acted on a cancel request, which it shows by hanging up, or cannot. */
  async cancel(key: Buffer): Promise<void> {
    try {
      const socket = await this.connect(AbortSignal.timeout(ERRAND_MILLISECONDS));
      socket.resume().write(request(RequestCode.cancel, key));
      await once(socket, 'close');
    } catch {
      // Like any cancel request, this one has no way to report failure.
    }
  }

  async #open(signal: AbortSignal): Promise<net.Socket> {
    signal.throwIfAborted();
    const onread = this.#tls ? undefined : cheapReads((chunk) => socket.emit('data', chunk));
    const socket: net.Socket = net.connect({ ...this.#address, noDelay: true, keepAlive: true, onread });
    socket.on('error', () => {});
    signal.addEventListener('abort', () => socket.destroy());
    await once(socket, 'connect', { signal });
    return socket;
  }

  async #offersTls(): Promise<boolean> {
    if (!this.#tls) return false;
    const socket = await this.#open(AbortSignal.timeout(ERRAND_MILLISECONDS));
    return acceptsTls(socket).finally(() => socket.destroy());
  }
}

/** Node allocates 64 KiB for every read, which costs more than relaying a small reply. This reuses one buffer. */
function cheapReads(emit: (chunk: Buffer) => void): net.OnReadOpts {
  return {
    buffer: readBuffer,
    callback(length) {
      const chunk = Buffer.allocUnsafe(length);
      readBuffer.copy(chunk, 0, 0, length);
      emit(chunk);
      return true;
    },
  };
}

async function acceptsTls(socket: net.Socket): Promise<boolean> {
  const reader = new PacketReader(socket);
  socket.write(request(RequestCode.ssl));
  const answer = (await reader.bytes(1)).toString();
  // Anything behind the answer is unencrypted, and could be anyone's.
  const accepted = answer === 'S' && !reader.hasInput;
  if (accepted) reader.release();
  return accepted;
}

/** Adds PGSSLMODE and its kin, where the URL is silent. */
function withTlsVariables(url: string): string {
  return ['sslmode', 'sslrootcert', 'sslcert', 'sslkey'].reduce((result, name) => {
    const value = process.env[`PG${name.toUpperCase()}`];
    if (!value || url.startsWith('/') || url.includes(`${name}=`)) return result;
    return `${result}${result.includes('?') ? '&' : '?'}${name}=${encodeURIComponent(value)}`;
  }, url);
}
