// The messages that a server sends: reading PostgreSQL's, and writing those that a session makes up.
import type { MosaicError } from '../../error.js';
import type { Encoding } from './encodings.js';
import { FieldReader, FieldWriter } from './fields.js';
import { Backend } from './protocol.js';

/** The fields of an ErrorResponse or NoticeResponse, by their one-letter codes, in the client's encoding. */
export type Report = Map<string, Buffer>;

export type Severity = 'FATAL' | 'ERROR' | 'WARNING' | 'NOTICE';

export interface Column {
  readonly name: Buffer;
  readonly type: number;
}

export function readReport(frame: Buffer): Report {
  const fields = new FieldReader(frame);
  const report: Report = new Map();
  for (let code = fields.byte(); code !== 0; code = fields.byte()) {
    report.set(String.fromCharCode(code), fields.string());
  }
  return report;
}

export function readParameterStatus(frame: Buffer): [name: string, value: string] {
  const fields = new FieldReader(frame);
  return [fields.name(), fields.name()];
}

export function readParameterDescription(frame: Buffer): number[] {
  const fields = new FieldReader(frame);
  return fields.list(() => fields.oid());
}

export function readRowDescription(frame: Buffer): Column[] {
  const fields = new FieldReader(frame);
  return fields.list(() => {
    const name = fields.string();
    fields.bytes(6); // Source table and column.
    const type = fields.oid();
    fields.bytes(8); // Size, modifier and format.
    return { name, type };
  });
}

export function readDataRow(frame: Buffer): (Buffer | null)[] {
  const fields = new FieldReader(frame);
  return fields.list(() => fields.value());
}

export function readCommandTag(frame: Buffer): string {
  return new FieldReader(frame).name();
}

export function commandComplete(tag: string): Buffer {
  return new FieldWriter(Backend.CommandComplete).name(tag).finish();
}

export function readyForQuery(status: string): Buffer {
  return new FieldWriter(Backend.ReadyForQuery).byte(status.charCodeAt(0)).finish();
}

export function writeReport(type: number, report: Report): Buffer {
  const writer = new FieldWriter(type);
  for (const [code, value] of report) writer.byte(code.charCodeAt(0)).string(value);
  return writer.byte(0).finish();
}

/** An ErrorResponse or, for the lower severities, a NoticeResponse. */
export function response(
  severity: Severity,
  { code, message, detail, hint, position }: Omit<MosaicError, 'name'>,
  encoding: Encoding,
): Buffer {
  const fields = {
    S: severity,
    V: severity,
    C: code,
    M: message,
    D: detail,
    H: hint,
    P: position?.toString(),
  };
  const report: Report = new Map();
  for (const [field, value] of Object.entries(fields)) {
    // A zero byte, quoted from some bad input, would end the field.
    if (value !== undefined) report.set(field, encoding.encodeLossily(value.replaceAll('\0', '\\0')));
  }
  const isError = severity === 'ERROR' || severity === 'FATAL';
  return writeReport(isError ? Backend.ErrorResponse : Backend.NoticeResponse, report);
}
