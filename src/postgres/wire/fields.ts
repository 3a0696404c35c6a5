// The field types that messages are made of.
import { MosaicError, SqlState } from '../../error.js';
import { HEADER_BYTES } from './protocol.js';

/** Reads the fields of one whole message, in order. */
export class FieldReader {
  readonly #frame: Buffer;
  #offset = HEADER_BYTES;

  constructor(frame: Buffer) {
    this.#frame = frame;
  }

  byte(): number {
    return this.#frame[this.#advance(1)];
  }

  int16(): number {
    return this.#frame.readUInt16BE(this.#advance(2));
  }

  int32(): number {
    return this.#frame.readInt32BE(this.#advance(4));
  }

  oid(): number {
    return this.int32() >>> 0;
  }

  bytes(length: number): Buffer {
    return this.#frame.subarray(this.#advance(length), this.#offset);
  }

  /** A zero-terminated string, still in its encoding. */
  string(): Buffer {
    const bytes = this.bytes(this.#frame.indexOf(0, this.#offset) - this.#offset);
    this.#offset++;
    return bytes;
  }

  /** A string with one character for each byte: for names and keywords, which are never decoded. */
  name(): string {
    return this.string().toString('latin1');
  }

  value(): Buffer | null {
    const length = this.int32();
    return length === -1 ? null : this.bytes(length);
  }

  list<T>(item: () => T): T[] {
    const items: T[] = [];
    for (let count = this.int16(); count > 0; count--) items.push(item());
    return items;
  }

  end(): void {
    if (this.#offset !== this.#frame.length) throw invalidFormat();
  }

  #advance(length: number): number {
    const start = this.#offset;
    if (length < 0 || start + length > this.#frame.length) throw invalidFormat();
    this.#offset += length;
    return start;
  }
}

function invalidFormat(): MosaicError {
  return new MosaicError(SqlState.protocolViolation, 'invalid message format');
}

/** Builds one message from its fields, in order. */
export class FieldWriter {
  #buffer = Buffer.allocUnsafe(64);
  #offset = HEADER_BYTES;

  constructor(type: number) {
    this.#buffer[0] = type;
  }

  byte(value: number): this {
    this.#offset = this.#room(1).writeUInt8(value, this.#offset);
    return this;
  }

  int16(value: number): this {
    this.#offset = this.#room(2).writeUInt16BE(value, this.#offset);
    return this;
  }

  /** Signed, or an OID. */
  int32(value: number): this {
    this.#offset = this.#room(4).writeInt32BE(value | 0, this.#offset);
    return this;
  }

  bytes(value: Buffer): this {
    this.#offset += value.copy(this.#room(value.length), this.#offset);
    return this;
  }

  string(value: Buffer): this {
    return this.bytes(value).byte(0);
  }

  name(value: string): this {
    this.#offset += this.#room(value.length).write(value, this.#offset, 'latin1');
    return this.byte(0);
  }

  value(value: Buffer | null): this {
    return value === null ? this.int32(-1) : this.int32(value.length).bytes(value);
  }

  list<T>(items: readonly T[], write: (this: this, item: T) => void): this {
    this.int16(items.length);
    for (const item of items) write.call(this, item);
    return this;
  }

  finish(): Buffer {
    this.#buffer.writeInt32BE(this.#offset - 1, 1);
    return this.#buffer.subarray(0, this.#offset);
  }

  #room(length: number): Buffer {
    const needed = this.#offset + length;
    if (needed > this.#buffer.length) {
      const larger = Buffer.allocUnsafe(Math.max(needed + 64, 2 * this.#buffer.length));
      this.#buffer.copy(larger, 0, 0, this.#offset);
      this.#buffer = larger;
    }
    return this.#buffer;
  }
}
