import { userInfo } from 'node:os';
import pg from 'pg';
import { Database } from '../proxy/database.js';
import { Failure } from './failure.js';

const DEFAULT_TIMEOUT_SECONDS = 5;

const NAME_THE_DATABASE = 'Check --database, DATABASE_URL or the PG* variables.';

// The URL may hold a password, so no message repeats it.
const MALFORMED =
  'The database URL is malformed. Write postgresql://user:password@host:5432/name, with special characters percent-encoded.';

/**
 * Logs in once, and returns the settings that worked. Every command starts here, so that all read
 * a URL as the sidecar does and explain a failure in the same words.
 */
export async function checkConnection(url: string | undefined): Promise<pg.ClientConfig> {
  if (url && !/^(postgres(ql)?:\/\/|socket:|\/)/.test(url)) throw new Failure(MALFORMED);
  pg.defaults.user ??= loginName();
  const timeout = connectTimeout(url);
  let target = 'the database';
  try {
    const config = { ...(await Database.locate(url)).config, connectionTimeoutMillis: timeout };
    const client = new pg.Client(config);
    target = `${client.host}:${client.port}/${client.database} as ${client.user}`;
    await client.connect();
    await client.end();
    return config;
  } catch (error) {
    if (error instanceof TypeError || error instanceof URIError) throw new Failure(MALFORMED);
    const { message, remedy } = diagnose(error as NodeJS.ErrnoException, timeout);
    throw new Failure(`Cannot connect to ${target}: ${message.replace(/\.$/, '')}. ${remedy}`);
  }
}

/** Cancels the statement that a backend of the same role is running. */
export async function cancelBackend(connection: pg.ClientConfig, backend: number): Promise<void> {
  const client = new pg.Client(connection);
  await client.connect();
  await client.query('SELECT pg_cancel_backend($1)', [backend]).finally(() => client.end());
}

/** libpq's default user. pg looks only at USER, which containers and services often lack. */
function loginName(): string {
  try {
    return userInfo().username;
  } catch {
    return 'postgres';
  }
}

/** Milliseconds to wait for a login: the URL's connect_timeout, or PGCONNECT_TIMEOUT. 0 is no limit. */
function connectTimeout(url = ''): number {
  const setting = /[?&]connect_timeout=(\d+)/.exec(url)?.[1] ?? process.env.PGCONNECT_TIMEOUT ?? '';
  return 1000 * (/^\d+$/.test(setting) ? Number(setting) : DEFAULT_TIMEOUT_SECONDS);
}

function diagnose({ code = '', message, syscall }: NodeJS.ErrnoException, timeout: number) {
  if (code === '28P01' || /password must be/.test(message)) {
    return {
      message: code ? 'the password was refused' : 'the server wants a password',
      remedy: 'Put the right one in the URL, PGPASSWORD or ~/.pgpass.',
    };
  }
  if (code === 'ETIMEDOUT' || code === 'ABORT_ERR' || /timeout/.test(message)) {
    return {
      message: code ? 'no answer' : `no answer in ${timeout / 1000} s`,
      remedy: 'Check the host, port and firewall, or raise PGCONNECT_TIMEOUT.',
    };
  }
  if (code === 'ECONNREFUSED' || (code === 'ENOENT' && syscall === 'connect')) {
    return { message: 'nothing is listening there', remedy: `Is PostgreSQL running? ${NAME_THE_DATABASE}` };
  }
  if (code === 'ENOTFOUND' || code === 'EAI_AGAIN')
    return { message: 'unknown host', remedy: NAME_THE_DATABASE };
  if (/certificate|SSL/.test(message) || syscall === 'open')
    return { message, remedy: 'Check sslmode and sslrootcert in the URL.' };
  return { message: message || code, remedy: NAME_THE_DATABASE };
}
