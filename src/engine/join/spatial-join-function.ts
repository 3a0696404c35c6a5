// mosaic.spatial_join: reads two queries as the caller, joins them in a worker, and gives back the pairs of ids.
import { type Fragment, sql } from '../../dialect/sql.js';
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
import { type InputRows, JoinThread, RowError } from './join-thread.js';
import type { Chunk, Output } from './messages.js';
import { CheckedReading, readInTurn, readsOtherData, readTogether } from './reading.js';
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
    for await (const { pairs, parts } of this.#run({ kind: 'rows', columns: columns as Side[] })) {
      yield { messages: Buffer.from(parts[0].buffer), rows: pairs };
    }
  }

  async select(bind?: (type: number, value: Buffer) => string): Promise<Fragment> {
    const needsCheck = !this.#settings.holdsSnapshot && (await readsOtherData(this.#request));
    const checked = needsCheck ? new CheckedReading(this.#request.caller, this.#inputs) : undefined;
    const chunks: Chunk[] = [];
    for await (const chunk of this.#run({ kind: 'arrays' }, checked?.read())) chunks.push(chunk);
    const select = selectPairs(this.#inputs, chunks, bind);
    return checked ? sql`${select} WHERE ${checked.condition()}` : select;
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

  async *#run(output: Output, input = this.#read()): AsyncGenerator<Chunk> {
    const thread = new JoinThread({
      options: this.#settings.options,
      formats: [this.#inputs[0].format, this.#inputs[1].format],
      output,
      signal: this.#request.caller.signal,
    });
    try {
      yield* thread.run(input);
    } catch (error) {
      throw error instanceof RowError ? await this.#blame(error) : error;
    }
    this.#statistics = thread.statistics;
  }

  #read(): AsyncIterable<InputRows> {
    return (this.#settings.holdsSnapshot ? readInTurn : readTogether)(this.#request.caller, this.#inputs);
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
