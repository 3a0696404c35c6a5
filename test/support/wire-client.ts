import type { Socket } from 'node:net';
import type pg from 'pg';

const int16 = (value: number) => Buffer.from([value >> 8, value]);
export const int32 = (value: number) => Buffer.from([value >> 24, value >> 16, value >> 8, value]);
const string = (value: string | Buffer) => Buffer.concat([Buffer.from(value), Buffer.alloc(1)]);

export function frame(type: string, ...fields: Buffer[]) {
  const body = Buffer.concat(fields);
  return Buffer.concat([Buffer.from(type), int32(body.length + 4), body]);
}

/** Frontend messages, written without the code under test. */
export const message = {
  query: (text: string | Buffer) => frame('Q', string(text)),
  parse: (text: string, name = '', types: number[] = []) =>
    frame('P', string(name), string(text), int16(types.length), ...types.map(int32)),
  bind: ({ statement = '', portal = '', values = [] as (string | Buffer)[], binary = false } = {}) =>
    frame(
      'B',
      string(portal),
      string(statement),
      int16(values.length),
      ...values.map((value) => int16(typeof value === 'string' ? 0 : 1)),
      int16(values.length),
      ...values.flatMap((value) => [int32(Buffer.byteLength(value)), Buffer.from(value)]),
      int16(1),
      int16(Number(binary)),
    ),
  describe: (target: 'S' | 'P', name = '') => frame('D', Buffer.from(target), string(name)),
  execute: (portal = '', rowLimit = 0) => frame('E', string(portal), int32(rowLimit)),
  close: (target: 'S' | 'P', name = '') => frame('C', Buffer.from(target), string(name)),
  copyData: (text: string) => frame('d', Buffer.from(text)),
  copyDone: frame('c'),
  flush: frame('H'),
  sync: frame('S'),
  startup: (parameters: Record<string, string>, minorVersion = 0) =>
    frame('', int16(3), int16(minorVersion), ...Object.entries(parameters).flat().map(string), string('')),
};

/** Speaks the protocol by hand. Each reply is a line such as `D 1|2`, `C SELECT 1` or `E 22012 ...`. */
export class WireClient {
  readonly socket: Socket;
  readonly #replies: string[] = [];
  #input = Buffer.alloc(0);
  #wake = () => {};

  constructor(socket: Socket) {
    this.socket = socket;
    socket.on('data', (chunk) => this.#receive(chunk));
    socket.on('error', () => {}).on('close', () => this.#wake());
  }

  /** Takes over a connection that pg has logged in. */
  static from(client: pg.Client) {
    return new WireClient(client.connection.stream.removeAllListeners('data') as Socket);
  }

  send(...messages: Buffer[]) {
    this.socket.write(Buffer.concat(messages));
    return this;
  }

  /** The replies up to one that starts with `last`, or up to the end of the connection. */
  async until(last: string) {
    for (;;) {
      const index = this.#replies.findIndex((reply) => reply.startsWith(last));
      if (index >= 0) return this.#replies.splice(0, index + 1);
      if (this.socket.destroyed) return this.#replies.splice(0);
      await new Promise<void>((resolve) => (this.#wake = resolve));
    }
  }

  untilClosed() {
    return this.until('no reply starts like this');
  }

  exchange(...messages: Buffer[]) {
    return this.send(...messages).until('Z');
  }

  #receive(chunk: Buffer) {
    this.#input = Buffer.concat([this.#input, chunk]);
    while (this.#input.length >= 5 && this.#input.length > this.#input.readInt32BE(1)) {
      const end = 1 + this.#input.readInt32BE(1);
      const type = String.fromCharCode(this.#input[0]);
      this.#replies.push(`${type} ${summarize(type, this.#input.subarray(5, end))}`.trim());
      this.#input = this.#input.subarray(end);
    }
    this.#wake();
  }
}

function summarize(type: string, body: Buffer) {
  const text = body.toString('latin1');
  if (type === 'E' || type === 'N') {
    const fields = Object.fromEntries(text.split('\0').map((field) => [field[0], field.slice(1)]));
    return [fields.C, fields.M, fields.P && `at ${fields.P}`, fields.H && `(${fields.H})`]
      .filter(Boolean)
      .join(' ');
  }
  if (type === 'D') {
    const values: string[] = [];
    for (let offset = 2; offset < body.length; ) {
      const length = body.readInt32BE(offset);
      values.push(length < 0 ? 'null' : text.slice(offset + 4, offset + 4 + length));
      offset += 4 + Math.max(length, 0);
    }
    return values.join('|');
  }
  return 'TtKRv'.includes(type) ? body.toString('hex') : text.replaceAll('\0', ' ');
}
