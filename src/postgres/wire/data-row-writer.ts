import { Backend } from './protocol.js';

/** Writes DataRow messages end to end, without an object or a native call for each field. */
export class DataRowWriter {
  #bytes = Buffer.allocUnsafe(4096);
  #at = 0;
  #rowStart = 0;

  constructor(private readonly columns: number) {}

  startRow(): void {
    this.#reserve(7);
    this.#rowStart = this.#at;
    this.#bytes[this.#at] = Backend.DataRow;
    this.#bytes.writeInt16BE(this.columns, this.#at + 5);
    this.#at += 7;
  }

  /** Text that is the same in every client encoding. */
  ascii(text: string): void {
    this.#reserve(4 + text.length);
    const bytes = this.#bytes;
    const start = this.#writeInt32(text.length, this.#at);
    for (let i = 0; i < text.length; i++) bytes[start + i] = text.charCodeAt(i);
    this.#at = start + text.length;
  }

  null(): void {
    this.#reserve(4);
    this.#at = this.#writeInt32(-1, this.#at);
  }

  endRow(): void {
    this.#writeInt32(this.#at - this.#rowStart - 1, this.#rowStart + 1);
  }

  /** The rows written since the last call. */
  take(): Buffer {
    const rows = this.#bytes.subarray(0, this.#at);
    this.#bytes = Buffer.allocUnsafe(this.#bytes.length);
    this.#at = 0;
    return rows;
  }

  #writeInt32(value: number, at: number): number {
    const bytes = this.#bytes;
    bytes[at] = value >>> 24;
    bytes[at + 1] = value >>> 16;
    bytes[at + 2] = value >>> 8;
    bytes[at + 3] = value;
    return at + 4;
  }

  #reserve(length: number): void {
    if (this.#at + length <= this.#bytes.length) return;
    const larger = Buffer.allocUnsafe(2 * (this.#at + length));
    this.#bytes.copy(larger, 0, 0, this.#at);
    this.#bytes = larger;
  }
}
