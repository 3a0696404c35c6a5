import { expect, test } from 'vitest';
import { address, bytes, count, milliseconds, port } from '../../src/cli/option-values.js';

test.each([
  [bytes, '4GB', 4 * 2 ** 30],
  [bytes, '1.5 GiB', 1.5 * 2 ** 30],
  [bytes, '512m', 512 * 2 ** 20],
  [bytes, '1000', 1000],
  [milliseconds, '30', 30_000],
  [milliseconds, '250ms', 250],
  [milliseconds, '2min', 120_000],
  [port, '0', 0],
  [address, 'sidecar.internal:6433', { host: 'sidecar.internal', port: 6433 }],
  [address, '[::1]:6433', { host: '::1', port: 6433 }],
])('%o reads %s', (parser, text, value) => {
  expect(parser(text)).toEqual(value);
});

test.each([
  [bytes, ['', '0', '-1GB', '4 parsecs', 'GB', '1constructor']],
  [milliseconds, ['0', 'soon', '99999999min']],
  [port, ['', '65536', '-1', '80.5']],
  [count, ['0', '1e3']],
  [address, ['host', 'host:0', 'host:70000', "a' b:1"]],
])('%o refuses bad values with an example', (parser, texts) => {
  for (const text of texts) expect(() => parser(text)).toThrow(/^Give /);
});
