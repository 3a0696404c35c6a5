// mosaic.spatial_join: reads two queries as the caller, joins them in a worker, and gives back the pairs of ids.
import { type Fragment, type Sql, sql } from '../../dialect/sql.js';
import { some } from '../../dialect/syntax-tree.js';
import { MosaicError } from '../../error.js';
import type { Side } from '../../join/inputs.js';
import type { JoinStatistics } from '../../join/spatial-join.js';
import { TEXT_OID } from '../../postgres/types.js';
import { BINARY_FORMAT } from '../../postgres/wire/protocol.js';
import type { RowChunk } from '../contract.js';
import type { Relation, RelationColumn, RelationFunction, RelationRequest } from '../relation-function.js';
import { PARAMETERS, readInputs, readSettings, type Settings } from './arguments.js';
import type { Inputs } from './input.js';
import { JoinThread, RowError } from './join-thread.js';
import type { Chunk, Output } from './messages.js';
import { readForLater, readInTurn, readsOtherData, readTogether } from './reading.js';
import { selectPairs } from './splice.js';

export const SPATIAL_JOIN: RelationFunction = {
  name: 'spatial_join',
  parameters: PARAMETERS,
  readsTables: true,

  async columns(request) {
    const inputs = request.call.arguments.filter(({ name }, i) => (name ? name.endsWith('_query') : i < 2));
    // Until Bind supplies such an input, the type of its ids is a guess.
    if (!request.parameters && some(inputs, (node) => 'ParamRef' in node))
      return columnsOf(['bigint', 'bigint']);
    return columnsOf((await readInputs(request)).map(({ idType }) => idType.name));
  },

  async open(request) {
    const settings = await readSettings(request);
    request.caller.limitTime(settings.timeout);
    return new JoinRelation(request, await readInputs(request), settings);
  },
};

function columnsOf([left, right]: string[]): RelationColumn[] {
  return [
    { name: 'left_id', type: left },
    { name: 'right_id', type: right },
  ];
}

class JoinRelation implements Relation {
  readonly columns: RelationColumn[];
  readonly #request: RelationRequest;
  readonly #inputs: Inputs;
  readonly #settings: Settings;
  #statistics: JoinStatistics | undefined;

  constructor(request: RelationRequest, inputs: Inputs, settings: Settings) {
    this.columns = columnsOf(inputs.map(({ idType }) => idType.name));
    this.#request = request;
    this.#inputs = inputs;
    this.#settings = settings;
  }

  async *stream(columns: readonly number[]): AsyncGenerator<RowChunk> {
    const { thread } = await this.#start({ kind: 'rows', columns: columns as Side[] }, false);
    for await (const { pairs, parts } of thread.pairs()) {
      yield { messages: Buffer.from(parts[0].buffer, 0, parts[0].length), rows: pairs };
    }
  }

  async select(bind?: (type: number, value: Buffer) => string): Promise<Fragment> {
    const isExposed = !this.#settings.holdsSnapshot && (await readsOtherData(this.#request));
    const { thread, condition } = await this.#start({ kind: 'arrays' }, isExposed);
    const chunks: Chunk[] = [];
    for await (const chunk of thread.pairs()) chunks.push(chunk);
    this.#statistics = thread.statistics;
    const select = selectPairs(this.#inputs, chunks, bind);
    return condition ? sql`${select} WHERE ${condition}` : select;
  }

  explain(): string[] {
    const { predicate, method, memory } = this.#settings.options;
    const done = this.#statistics;
    const plan = [
      `spatial join (${done?.method ?? method})`,
      `Method: ${done?.method ?? method}`,
      `Predicate: ${predicate}`,
      `Memory budget: ${Math.round(memory / 1024)} kB`,
    ];
    if (!done) return plan;
    return [
      ...plan,
      `Shapes: ${done.leftRows} left, ${done.rightRows} right`,
      `Candidates: ${done.candidates}`,
      `Pairs: ${done.pairs}`,
      `Decomposed objects: ${done.decomposed}`,
      `Spilled bytes: ${done.spilledBytes}`,
      `Page reads: ${done.pageReads}`,
    ];
  }

  /** Starts a worker and gives it every row. `isExposed`: the statement will read more under a later snapshot. */
  async #start(output: Output, isExposed: boolean): Promise<{ thread: JoinThread; condition?: Sql }> {
    const { caller } = this.#request;
    const { options, holdsSnapshot } = this.#settings;
    const inputs = this.#inputs;
    const thread = new JoinThread({
      options,
      output,
      formats: [inputs[0].format, inputs[1].format],
      signal: caller.signal,
    });
    try {
      let condition: Sql | undefined;
      if (isExposed) condition = await readForLater(caller, inputs, thread);
      else await (holdsSnapshot ? readInTurn : readTogether)(caller, inputs, thread);
      await thread.caughtUp();
      return { thread, condition };
    } catch (error) {
      thread.stop();
      throw error instanceof RowError ? await this.#blame(error) : error;
    }
  }

  async #blame({ code, message, hint, row }: RowError): Promise<MosaicError> {
    // The id is in the client's encoding, which the connection knows how to read.
    const id = { types: [TEXT_OID], formats: [BINARY_FORMAT], values: [row.id && Buffer.from(row.id)] };
    const [[text]] = await this.#request.caller.query('SELECT pg_catalog.left($1, 200)', id);
    return new MosaicError(code, `${message} (${this.#inputs[row.side].name} input, id ${text ?? 'NULL'})`, {
      hint,
    });
  }
}
