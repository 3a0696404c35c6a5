import { setImmediate } from 'node:timers/promises';
import { commandComplete, readCommandTag } from '../../postgres/wire/backend-messages.js';
import { Backend } from '../../postgres/wire/protocol.js';
import type { Execution, RowChunk } from '../contract.js';
import type { StatementCaller } from './caller.js';
import type { Conversation } from './conversation.js';

/** Rows up to this size are made in advance, and so cost no round trip of their own. */
const READY_BYTES = 256 * 1024;

export function isCompletion(type: number): boolean {
  return type === Backend.CommandComplete || type === Backend.EmptyQueryResponse;
}

/** Gives the client the result of an `Execution`: PostgreSQL's own, or the engine's rows in its place. */
export class Result {
  readonly #conversation: Conversation;
  readonly #execution: Execution;
  readonly #ready: RowChunk[] = [];
  /** The rows that have not been made yet. */
  #rest?: Iterator<RowChunk> | AsyncIterator<RowChunk>;
  #count = 0;

  constructor(conversation: Conversation, execution: Execution) {
    this.#conversation = conversation;
    this.#execution = execution;
    const { rows } = execution;
    this.#rest =
      rows && (Symbol.asyncIterator in rows ? rows[Symbol.asyncIterator]() : rows[Symbol.iterator]());
  }

  /** Call before the statement is sent. */
  async prefetch(caller: StatementCaller): Promise<void> {
    for (let bytes = 0; this.#rest && bytes < READY_BYTES; ) {
      const chunk = await this.#next(caller);
      if (!chunk) break;
      this.#ready.push(chunk);
      bytes += chunk.messages.length;
    }
    await caller.settle();
  }

  /**
   * Sends the Execute message; `complete` gets the CommandComplete. Returns when the session may send
   * what follows, which is at once unless the transaction must stay open for rows that could yet fail.
   */
  async deliver(
    caller: StatementCaller,
    execute: Buffer,
    complete: (message: Buffer) => void,
  ): Promise<void> {
    const { upstream } = this.#conversation;
    const handling = { sql: this.#execution.sql, takes: isCompletion };
    const finish = (completion: Buffer) => {
      for (const chunk of this.#ready.splice(0)) this.#write(chunk);
      complete(this.#retag(completion));
    };
    if (!this.#rest) {
      upstream.forward(execute, { ...handling, receive: finish });
      return;
    }

    let completion = commandComplete('');
    upstream.forward(execute, { ...handling, receive: (frame) => (completion = frame) });
    await upstream.idle();
    await caller.settle();
    for (let chunk = this.#ready.shift(); chunk; chunk = this.#ready.shift() ?? (await this.#next(caller))) {
      this.#write(chunk);
      await setImmediate();
      await caller.wait(() => this.#conversation.clientDrained());
    }
    await caller.settle();
    finish(completion);
  }

  /** Lets the engine free what it holds for rows that will not be sent. */
  abandon(): void {
    const rest = this.#rest;
    this.#rest = undefined;
    // Not awaited: a generator that is still working on a chunk returns only after that.
    if (rest) (async () => rest.return?.())().catch((error) => this.#conversation.explain(error));
  }

  async #next(caller: StatementCaller): Promise<RowChunk | undefined> {
    const step = await caller.wait(() => this.#rest?.next());
    if (step && !step.done) return step.value;
    this.#rest = undefined;
    return undefined;
  }

  #write({ messages, rows }: RowChunk): void {
    this.#conversation.client.write(messages);
    this.#count += rows;
  }

  #retag(completion: Buffer): Buffer {
    const { tag, rows } = this.#execution;
    if (tag !== undefined) return commandComplete(tag);
    return rows
      ? commandComplete(readCommandTag(completion).replace(/\d+$/, String(this.#count)))
      : completion;
  }
}
