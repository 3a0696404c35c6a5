import { MosaicError, SqlState } from '../../error.js';
import { HEADER_BYTES } from './protocol.js';

/**
 * Cuts a byte stream into messages. It is a cursor: `next` moves it to a range of one of the pushed
 * chunks, so a message that is only relayed costs no copy and no allocation.
 */
export class FrameReader {
  type = 0;
  buffer: Buffer = Buffer.alloc(0);
  start = 0;
  end = 0;
  /** Whether the range is a later piece of a streamed message, and so has no header. */
  continues = false;
  /** The bytes not yet visited. */
  buffered = 0;

  readonly #streams: (type: number) => boolean;
  readonly #maxBytes: number;
  readonly #chunks: Buffer[] = [];
  #offset = 0;
  #owed = 0;

  /** A message for which `streams` holds is visited in pieces as it arrives; any other, when whole. */
  constructor(streams: (type: number) => boolean, maxBytes = Number.POSITIVE_INFINITY) {
    this.#streams = streams;
    this.#maxBytes = maxBytes;
  }

  /** Whether a streamed message is still missing its end. */
  get midFrame(): boolean {
    return this.#owed > 0;
  }

  get frame(): Buffer {
    return this.buffer.subarray(this.start, this.end);
  }

  push(chunk: Buffer): void {
    if (chunk.length === 0) return;
    this.#chunks.push(chunk);
    this.buffered += chunk.length;
  }

  /** Steps back over the whole message that `next` has just visited. */
  unread(): void {
    if (this.#offset === 0) this.#chunks.unshift(this.buffer);
    this.#offset = this.start;
    this.buffered += this.end - this.start;
  }

  /** False when more input is needed. Throws when a length is impossible or over the limit. */
  next(): boolean {
    if (this.#owed > 0) {
      if (this.buffered === 0) return false;
      const size = Math.min(this.#owed, this.#contiguous());
      this.#owed -= size;
      return this.#visit(size, true);
    }
    if (this.buffered < HEADER_BYTES) return false;
    if (this.#contiguous() < HEADER_BYTES) this.#join(HEADER_BYTES);

    this.type = this.#chunks[0][this.#offset];
    const size = 1 + this.#chunks[0].readInt32BE(this.#offset + 1);
    this.#check(size);
    const contiguous = this.#contiguous();
    if (size > contiguous) {
      if (this.#streams(this.type)) {
        this.#owed = size - contiguous;
        return this.#visit(contiguous, false);
      }
      if (size > this.buffered) return false;
      this.#join(size);
    }
    return this.#visit(size, false);
  }

  #check(size: number): void {
    if (size < HEADER_BYTES) throw new MosaicError(SqlState.protocolViolation, 'invalid message length');
    if (size > this.#maxBytes) {
      throw new MosaicError(
        SqlState.programLimitExceeded,
        `a message of ${size} bytes is over the limit of ${this.#maxBytes}`,
        { hint: "Send large data with COPY, or raise the sidecar's limit on message size." },
      );
    }
  }

  #contiguous(): number {
    return this.#chunks[0].length - this.#offset;
  }

  #visit(size: number, continues: boolean): true {
    this.buffer = this.#chunks[0];
    this.start = this.#offset;
    this.end = this.#offset += size;
    this.continues = continues;
    this.buffered -= size;
    if (this.end === this.buffer.length) {
      this.#chunks.shift();
      this.#offset = 0;
    }
    return true;
  }

  /** Makes the next `size` bytes a chunk of their own. */
  #join(size: number): void {
    const chunks = this.#chunks;
    chunks[0] = chunks[0].subarray(this.#offset);
    this.#offset = 0;
    let count = 0;
    let total = 0;
    while (total < size) total += chunks[count++].length;
    const last = chunks[count - 1];
    const rest = total > size ? [last.subarray(last.length - (total - size))] : [];
    chunks.splice(0, count, Buffer.concat(chunks.slice(0, count), size), ...rest);
  }
}
