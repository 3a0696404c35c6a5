import { MosaicError, SqlState } from '../../error.js';
import type { Outbox } from '../../postgres/wire/outbox.js';
import type { Interpreter, ScriptStatement } from '../contract.js';
import type { Log } from '../log.js';
import { StatementCaller } from './caller.js';
import { errorResponse } from './postgres-error.js';
import { Upstream } from './upstream.js';

export interface ConversationOptions {
  readonly interpreter: Interpreter;
  /** Resolves when `interpreter` may be used. */
  readonly started?: Promise<unknown>;
  readonly database: string;
  readonly log?: Log;
}

/** What the simple and the extended protocol have in common when they run a command. */
export class Conversation {
  readonly client: Outbox;
  readonly upstream: Upstream;

  readonly #options: ConversationOptions;
  #caller?: StatementCaller;
  #interruption?: MosaicError;
  #cancelling?: Promise<unknown>;

  constructor(client: Outbox, server: Outbox, options: ConversationOptions) {
    this.client = client;
    this.upstream = new Upstream(server, client);
    this.#options = options;
  }

  /** The statements in a message's text, if any of them is a command. */
  async interpret(bytes: Buffer): Promise<ScriptStatement[] | undefined> {
    const { interpreter, started, database } = this.#options;
    const { state } = this.upstream;
    await started;
    if (state.settingsInDoubt && state.status !== 'E') await this.#readSettings();
    const text = state.encoding.decode(bytes);
    const { standardConformingStrings } = state;
    const statements = interpreter.interpret(text, { database, standardConformingStrings });
    if (statements) state.encoding.checkRoundTrip(text, bytes);
    return statements;
  }

  /** Runs one statement's work with the connection lent to it. `ownSteps` of `state.steps` are its own. */
  async lend<T>(work: (caller: StatementCaller) => Promise<T>, ownSteps = 0): Promise<T> {
    const { state } = this.upstream;
    if (this.#interruption) throw this.#interruption;
    if (state.aborted) {
      throw new MosaicError(
        SqlState.inFailedSqlTransaction,
        'current transaction is aborted, commands ignored until end of transaction block',
      );
    }
    const caller = new StatementCaller(this.upstream, this.client);
    caller.inTransaction = state.status !== 'I' || state.steps > ownSteps;
    this.#caller = caller;
    try {
      return await work(caller);
    } catch (error) {
      caller.abort(
        error instanceof MosaicError ? error : new MosaicError(SqlState.internalError, String(error)),
      );
      throw error;
    } finally {
      this.#caller = undefined;
      caller.release();
    }
  }

  /** Aborts the work on the current message. `forwarded` settles when PostgreSQL has had the request too. */
  interrupt(reason: MosaicError, forwarded?: Promise<unknown>): void {
    this.#interruption = reason;
    this.#cancelling = forwarded;
    this.#caller?.abort(reason);
  }

  get interruption(): MosaicError | undefined {
    return this.#interruption;
  }

  /** Call when a message's turn comes. A cancel request before that was meant for those ahead of it. */
  beginMessage(): void {
    this.#interruption = undefined;
  }

  /** Fails the current statement, here and upstream. */
  async fail(error: unknown): Promise<void> {
    // A cancel request still on its way would otherwise hit the client's next statement.
    await this.#cancelling;
    await this.upstream.reject(this.explain(error));
  }

  /** Anything but a MosaicError is a bug of ours. */
  explain(error: unknown): MosaicError {
    if (error instanceof MosaicError) return error;
    const { message, stack } = error instanceof Error ? error : new Error(String(error));
    this.#options.log?.('error', 'internal error', { error: stack });
    return new MosaicError(SqlState.internalError, `pg-mosaic failed: ${message}`);
  }

  /** Call after a Sync or Query has been answered. False if the client has been sent an error. */
  async runCommitHooks(): Promise<boolean> {
    const { state } = this.upstream;
    const hooks = state.commitHooks.splice(0);
    try {
      for (const { run, deadline } of state.status === 'I' ? hooks : []) {
        await this.lend((caller) => {
          caller.limitTimeTo(deadline);
          return caller.wait(() => run(caller.signal));
        });
      }
      return true;
    } catch (error) {
      await this.#cancelling;
      this.client.write(errorResponse(this.explain(error), state.encoding));
      return false;
    }
  }

  #readSettings(): Promise<void> {
    const { state } = this.upstream;
    return this.lend(async (caller) => {
      for (const name of ['client_encoding', 'standard_conforming_strings']) {
        // SHOW takes no snapshot, so a SET TRANSACTION may still follow.
        const [[value]] = await caller.query(`SHOW ${name}`);
        state.set(name, String(value));
      }
      state.settingsInDoubt = false;
    });
  }
}
