// The worker thread that runs joins, one at a time. It is ended from outside to cancel one.
import { type MessagePort, parentPort } from 'node:worker_threads';
import { MosaicError, SqlState } from '../../error.js';
import { ShapeDecoder } from '../../geometry/decode.js';
import type { Side } from '../../join/inputs.js';
import { SpatialJoin } from '../../join/spatial-join.js';
import { TemporaryFile } from '../../join/temporary-file.js';
import type { Batch, BlamedRow, Chunk, Reply, Request, Task } from './messages.js';
import { CHUNK_BYTES, PairEncoder, writeDigits } from './pair-encoder.js';

/** How much of the budget may wait, as pairs, for a client that reads slowly. */
const BACKLOG_SHARE = 1 / 8;

/** Arrays are held whole, within the budget or this much, and must fit in one message to PostgreSQL. */
const MIN_ARRAY_BYTES = 256 * 2 ** 20;
const MAX_ARRAY_BYTES = 1000 * 2 ** 20;

const port = parentPort as MessagePort;

function reply(message: Reply, transferred: readonly Uint8Array<ArrayBuffer>[] = []): void {
  port.postMessage(
    message,
    transferred.map(({ buffer }) => buffer),
  );
}

class RunningJoin {
  /** The row that is being read, for errors. */
  blamed: (() => BlamedRow) | undefined;
  readonly #task: Task;
  readonly #join: SpatialJoin;
  readonly #encoder: PairEncoder;
  readonly #decoder = new ShapeDecoder();
  readonly #maxBacklog: number;
  /** Nothing is sent to the client until the inputs are read, so until then pairs that overflow wait here. */
  readonly #spool: TemporaryFile;
  readonly #spooled: { position: number; length: number; pairs: number }[] = [];
  #isReading = true;
  #resultBytes = 0;

  constructor(task: Task) {
    const { options, output, formats } = task;
    this.#task = task;
    this.#maxBacklog =
      output.kind === 'rows' ? Math.ceil((options.memory * BACKLOG_SHARE) / CHUNK_BYTES) : Infinity;
    this.#spool = new TemporaryFile(options.temporaryPath);
    this.#encoder = new PairEncoder(output, formats, (chunk) => this.#send(chunk));
    this.#join = new SpatialJoin(options, (left, right) =>
      this.#encoder.add(this.#join.inputs.buffer, left, right),
    );
  }

  take({ bytes, length, arriving }: Batch): void {
    const view = new DataView(bytes.buffer);
    const { formats } = this.#task;
    let row = 0;
    const blamed = () => this.#describe(view, row);
    while (row < length) {
      const side = bytes[row] as Side;
      const idLength = view.getInt32(row + 1);
      const shape = row + 9 + Math.max(idLength, 0);
      const end = shape + view.getInt32(shape - 4);
      const format = formats[side].shape;
      this.blamed = blamed;
      if (format === 'geography') throw geographyRefused();
      this.#decoder.decode(format, view, shape, end);
      this.#join.inputs.add(side, this.#decoder, bytes, row + 5, idLength);
      this.blamed = undefined;
      // Rows take less room than an endless supply of pairs.
      if (arriving !== undefined && this.#spooled.length === 0) this.#join.advance(arriving);
      row = end;
    }
    reply({ type: 'taken', bytes }, [bytes]);
  }

  finish(): void {
    this.#isReading = false;
    for (const { position, length, pairs } of this.#spooled) {
      const words = new Float64Array(Math.ceil(length / 8));
      this.#spool.read(position, words);
      this.#send({ pairs, parts: [new Uint8Array(words.buffer, 0, length)] });
    }
    const statistics = this.#join.finish();
    this.#encoder.flush();
    this.#join.close();
    this.#spool.close();
    reply({ type: 'done', statistics });
  }

  #send(chunk: Chunk): void {
    const { backlog, output, options } = this.#task;
    for (const part of chunk.parts) this.#resultBytes += part.length;
    if (
      output.kind === 'arrays' &&
      this.#resultBytes > Math.min(Math.max(options.memory, MIN_ARRAY_BYTES), MAX_ARRAY_BYTES)
    )
      throw tooManyPairs();
    for (
      let waiting = Atomics.load(backlog, 0);
      waiting >= this.#maxBacklog;
      waiting = Atomics.load(backlog, 0)
    ) {
      if (this.#isReading) {
        const [part] = chunk.parts;
        const words = new Float64Array(Math.ceil(part.length / 8));
        new Uint8Array(words.buffer).set(part);
        this.#spooled.push({ position: this.#spool.append(words), length: part.length, pairs: chunk.pairs });
        return;
      }
      Atomics.wait(backlog, 0, waiting);
    }
    Atomics.add(backlog, 0, 1);
    reply({ type: 'chunk', chunk }, chunk.parts);
  }

  #describe(view: DataView, row: number): BlamedRow {
    const side = view.getUint8(row) as Side;
    const length = view.getInt32(row + 1);
    if (length < 0) return { side, id: null };
    const id = new Uint8Array(view.buffer, row + 5, length);
    if (this.#task.formats[side].id === 'text') return { side, id: id.slice() };
    const digits = new Uint8Array(20);
    return { side, id: digits.slice(0, writeDigits(id, 0, length, digits, 0)) };
  }
}

function geographyRefused(): MosaicError {
  return new MosaicError(SqlState.featureNotSupported, 'geography is not supported', {
    hint: 'The join is planar. Cast the shape to geometry, and project it with ST_Transform if distances matter.',
  });
}

function tooManyPairs(): MosaicError {
  return new MosaicError(
    SqlState.programLimitExceeded,
    'the spatial join has too many pairs to pass to the rest of the statement',
    {
      hint: "Raise the memory argument, up to '1GB', or stream the pairs with a plain SELECT * FROM mosaic.spatial_join(...).",
    },
  );
}

let running: RunningJoin | undefined;

port.on('message', (request: Request) => {
  try {
    if (request.type === 'start') running = new RunningJoin(request.task);
    else if (request.type === 'batch') running?.take(request.batch);
    else {
      running?.finish();
      running = undefined;
    }
  } catch (error) {
    if (!(error instanceof MosaicError)) throw error;
    const { code, message, hint } = error;
    const row = running?.blamed?.();
    reply({ type: 'failed', failure: { code, message, hint, row } });
    running = undefined;
  }
});
