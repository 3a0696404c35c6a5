// The messages that a client sends: writing ours, and reading those that a session must understand.
import { MosaicError, SqlState } from '../../error.js';
import { FieldReader, FieldWriter } from './fields.js';
import { Frontend, Target, TEXT_FORMAT } from './protocol.js';

/** PostgreSQL tells statements and portals apart by this many bytes of their names. */
const NAME_BYTES = 63;

export interface Parse {
  readonly statement: string;
  readonly text: Buffer;
  readonly types: readonly number[];
}

export interface Bind {
  readonly portal: string;
  readonly statement: string;
  readonly formats: readonly number[];
  readonly values: readonly (Buffer | null)[];
  /** None means all text, and one applies to all columns. */
  readonly resultFormats: readonly number[];
}

export const FLUSH = new FieldWriter(Frontend.Flush).finish();
export const SYNC = new FieldWriter(Frontend.Sync).finish();

export function query(text: Buffer): Buffer {
  return new FieldWriter(Frontend.Query).string(text).finish();
}

export function parse({ statement, text, types }: Parse): Buffer {
  const writer = new FieldWriter(Frontend.Parse);
  return writer.name(statement).string(text).list(types, writer.int32).finish();
}

export function bind({ portal, statement, formats, values, resultFormats }: Bind): Buffer {
  const writer = new FieldWriter(Frontend.Bind).name(portal).name(statement);
  writer.list(formats, writer.int16).list(values, writer.value);
  return writer.list(resultFormats, writer.int16).finish();
}

export function describe(target: number, name: string): Buffer {
  return new FieldWriter(Frontend.Describe).byte(target).name(name).finish();
}

export function execute(portal: string, rowLimit = 0): Buffer {
  return new FieldWriter(Frontend.Execute).name(portal).int32(rowLimit).finish();
}

export function close(target: number, name: string): Buffer {
  return new FieldWriter(Frontend.Close).byte(target).name(name).finish();
}

function objectName(fields: FieldReader): string {
  return fields.name().slice(0, NAME_BYTES);
}

export function readQuery(frame: Buffer): Buffer {
  const fields = new FieldReader(frame);
  const text = fields.string();
  fields.end();
  return text;
}

export function readParse(frame: Buffer): Parse {
  const fields = new FieldReader(frame);
  const message = {
    statement: objectName(fields),
    text: fields.string(),
    types: fields.list(() => fields.oid()),
  };
  fields.end();
  return message;
}

/** Gives each value a format of its own. */
export function readBind(frame: Buffer): Bind {
  const fields = new FieldReader(frame);
  const portal = objectName(fields);
  const statement = objectName(fields);
  const given = fields.list(() => fields.int16());
  const values = fields.list(() => fields.value());
  const resultFormats = fields.list(() => fields.int16());
  fields.end();
  if (given.length > 1 && given.length !== values.length) {
    throw new MosaicError(
      SqlState.protocolViolation,
      `bind message has ${given.length} parameter formats but ${values.length} parameters`,
    );
  }
  const formats = values.map((_, i) => given[i] ?? given[0] ?? TEXT_FORMAT);
  return { portal, statement, formats, values, resultFormats };
}

/** Whether an Execute message asks for every row. */
export function fetchesAll(frame: Buffer): boolean {
  const fields = new FieldReader(frame);
  fields.string();
  return fields.int32() <= 0;
}

export interface Names {
  readonly statement?: string;
  readonly portal?: string;
}

/** The statement and portal that a message refers to. A malformed one, which PostgreSQL will reject, has none. */
export function readNames(frame: Buffer): Names {
  const fields = new FieldReader(frame);
  try {
    switch (frame[0]) {
      case Frontend.Parse:
        return { statement: objectName(fields) };
      case Frontend.Bind:
        return { portal: objectName(fields), statement: objectName(fields) };
      case Frontend.Execute:
        return { portal: objectName(fields) };
      case Frontend.Close:
      case Frontend.Describe:
        return fields.byte() === Target.Portal
          ? { portal: objectName(fields) }
          : { statement: objectName(fields) };
      default:
        return {};
    }
  } catch {
    return {};
  }
}
