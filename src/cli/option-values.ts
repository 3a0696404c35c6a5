// Parsers for the values of flags. Commander prints their errors with the flag's name.
import { InvalidArgumentError } from 'commander';

const byteUnits = { '': 1, b: 1, kb: 2 ** 10, mb: 2 ** 20, gb: 2 ** 30, tb: 2 ** 40 };
const timeUnits = { '': 1000, ms: 1, s: 1000, min: 60_000 };

export function port(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new InvalidArgumentError('Give a port from 1 to 65535, or 0 for any free one.');
}

export function count(text: string): number {
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Give a whole number above 0.');
}

/** Units are powers of 1024, as in postgresql.conf. */
export function bytes(text: string): number {
  const size = quantity(text.replace(/(?<=[kmgt])(ib)?$/i, 'b'), byteUnits);
  if (size >= 1) return size;
  throw new InvalidArgumentError('Give a size such as 512MB or 4GB.');
}

export function milliseconds(text: string): number {
  const time = quantity(text, timeUnits);
  // Node's timers overflow beyond 2^31 ms.
  if (time >= 1 && time < 2 ** 31) return time;
  throw new InvalidArgumentError('Give a time such as 500ms, 30s or 2min.');
}

export function address(text: string): { host: string; port: number } {
  const match = /^(?:\[([\da-f:.]+)\]|([\w.-]+)):([1-9]\d*)$/i.exec(text);
  if (match && Number(match[3]) <= 65_535) return { host: match[1] ?? match[2], port: Number(match[3]) };
  throw new InvalidArgumentError('Give HOST:PORT, such as 127.0.0.1:6433.');
}

function quantity(text: string, units: Record<string, number>): number {
  const match = /^(\d+(?:\.\d+)?) ?([a-z]*)$/.exec(text.toLowerCase());
  return match ? Math.round(Number(match[1]) * units[match[2]]) : Number.NaN;
}
