import type { Writable } from 'node:stream';
import type { FrameReader } from './frame-reader.js';

/** Gathers relayed and generated messages, in order, into as few writes as possible. */
export class Outbox {
  readonly #stream: Writable;
  #parts: Buffer[] = [];
  // Relayed messages that follow each other in one chunk leave as a single range of it.
  #chunk?: Buffer;
  #start = 0;
  #end = 0;
  #scheduled = false;

  constructor(stream: Writable) {
    this.#stream = stream;
  }

  /** Adds what the reader is visiting. The caller flushes. */
  relay({ buffer, start, end }: FrameReader): void {
    if (buffer !== this.#chunk || start !== this.#end) {
      this.#closeRange();
      this.#chunk = buffer;
      this.#start = start;
    }
    this.#end = end;
  }

  write(message: Buffer): void {
    this.#closeRange();
    this.#parts.push(message);
    this.flushSoon();
  }

  /** Flushes once the promise callbacks that are due have run, so that what they write goes along. */
  flushSoon(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    queueMicrotask(() =>
      process.nextTick(() => {
        this.#scheduled = false;
        this.flush();
      }),
    );
  }

  flush(): void {
    this.#closeRange();
    const parts = this.#parts;
    if (parts.length === 0) return;
    this.#parts = [];
    if (!this.#stream.writable) return;
    if (parts.length === 1) {
      this.#stream.write(parts[0]);
      return;
    }
    this.#stream.cork();
    for (const part of parts) this.#stream.write(part);
    this.#stream.uncork();
  }

  #closeRange(): void {
    const chunk = this.#chunk;
    if (!chunk) return;
    const whole = this.#start === 0 && this.#end === chunk.length;
    this.#parts.push(whole ? chunk : chunk.subarray(this.#start, this.#end));
    this.#chunk = undefined;
  }
}
