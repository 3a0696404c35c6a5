import type { Writable } from 'node:stream';
import type { FrameReader } from './frame-reader.js';

/** Gathers relayed and generated messages, in order, into as few writes as possible. */
export class Outbox {
  readonly #stream: Writable;
  readonly #onFull: () => void;
  readonly #parts: Buffer[] = [];
  // Relayed messages that follow each other in one chunk leave as a single range of it.
  #chunk?: Buffer;
  #start = 0;
  #end = 0;
  #scheduled = false;

  /** `onFull` is called when the stream wants no more until it has drained. */
  constructor(stream: Writable, onFull: () => void) {
    this.#stream = stream;
    this.#onFull = onFull;
  }

  /** Undefined if the stream has room now. */
  drained(): Promise<void> | undefined {
    const stream = this.#stream;
    return stream.writableNeedDrain ? new Promise((resolve) => stream.once('drain', resolve)) : undefined;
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
    const stream = this.#stream;
    if (this.#parts.length <= 1) {
      const only = this.#parts.pop();
      if (only && stream.writable && !stream.write(only)) this.#onFull();
      return;
    }
    const parts = this.#parts.splice(0);
    if (!stream.writable) return;
    stream.cork();
    for (const part of parts) stream.write(part);
    stream.uncork();
    if (stream.writableNeedDrain) this.#onFull();
  }

  #closeRange(): void {
    const chunk = this.#chunk;
    if (!chunk) return;
    const whole = this.#start === 0 && this.#end === chunk.length;
    this.#parts.push(whole ? chunk : chunk.subarray(this.#start, this.#end));
    this.#chunk = undefined;
  }
}
