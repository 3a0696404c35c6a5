// What CREATE, DROP and REFRESH have in common. They run as the caller, in the caller's transaction.
import { Sql } from '../dialect/sql.js';
import { MosaicError } from '../error.js';
import { versionError } from '../postgres/migrations.js';
import type { Caller, Command, Execution } from './contract.js';
import type { Keeper } from './feeds/keeper.js';

const NOTHING = Sql.join([]);

export function definitionCommand(
  tag: string,
  work: (caller: Caller) => Promise<Execution['afterCommit']>,
): Command {
  return {
    hasEffects: true,
    prepare: async () => NOTHING,
    async execute(caller) {
      await requireSchema(caller);
      return { sql: NOTHING, tag, afterCommit: await work(caller) };
    },
  };
}

export async function requireSchema(caller: Caller): Promise<void> {
  const [[installed]] = await caller.query("SELECT pg_catalog.to_regclass('mosaic.migrations')");
  const [[version]] = installed
    ? await caller.query('SELECT pg_catalog.count(*) FROM mosaic.migrations')
    : [['0']];
  const error = versionError(Number(version));
  if (error) throw error;
}

/** Waits until a new definition has loaded. If it cannot, or the client gives up, nothing is left behind. */
export async function awaitLoad(
  keeper: Keeper,
  feed: number,
  subject: string,
  signal: AbortSignal,
): Promise<void> {
  const [failure] = await keeper.settle(signal, feed).catch((error: MosaicError) => [error]);
  if (!failure) return;
  const detail = (await keeper.discard(feed)) ? undefined : 'It is still defined, because its table is busy.';
  if (signal.aborted) throw failure;
  throw new MosaicError(failure.code, `cannot build ${subject}: ${failure.message}`, {
    hint: failure.hint,
    detail,
  });
}
