import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { readSqlFile } from '../../src/cli/sql-file.js';
import { scratchFolder } from './run-cli.js';

const sql = "SELECT 'São Paulo\n서울 🌍';\n-- the end\n";
const utf16 = (text) => Buffer.from(text, 'utf16le');

function read(content, encoding?) {
  const path = join(scratchFolder(), 'query.sql');
  writeFileSync(path, content);
  return readSqlFile(path, encoding);
}

test.each([
  ['UTF-8', sql],
  ['UTF-8 with a byte-order mark', `\ufeff${sql}`],
  ['UTF-16LE with a mark', utf16(`\ufeff${sql}`)],
  ['UTF-16BE with a mark', utf16(`\ufeff${sql}`).swap16()],
  ['UTF-16LE without one', utf16(sql)],
  ['UTF-16BE without one', utf16(sql).swap16()],
  ['CRLF', sql.replaceAll('\n', '\r\n')],
  ['CR', sql.replaceAll('\n', '\r')],
  ['a closing Ctrl-Z', `${sql}\x1a`],
])('reads %s', async (_, content) => {
  expect(await read(content)).toBe(sql);
});

test('keeps a carriage return that is data', async () => {
  const dump = "INSERT INTO t VALUES ('a\r\nb');\n";
  expect(await read(dump)).toBe(dump);
});

test('reads a code page when it is named, unless the file has a mark', async () => {
  expect(await read(Buffer.from("SELECT '\x80 \xe9'", 'latin1'), 'windows-1252')).toBe("SELECT '€ é'");
  expect(await read(`\ufeff${sql}`, 'windows-1252')).toBe(sql);
  await expect(read(sql, 'klingon')).rejects.toThrow('Unknown encoding "klingon"');
});

test.each([
  ['a code page', Buffer.from("SELECT 1;\r\nSELECT 'S\xe3o';", 'latin1'), /not UTF-8 at line 2.*--encoding/],
  ['cut-off UTF-16', utf16(`\ufeff${sql}`).subarray(0, -1), /not valid utf-16le/],
  ['UTF-32', Buffer.from([0xff, 0xfe, 0, 0, 0x41, 0, 0, 0]), /UTF-32/],
  ['gzip', gzipSync(sql), /gzip/],
  ['rich text', '{\\rtf1 SELECT 1}', /rich text/],
  ['binary data', 'SELECT 1;\0 SELECT 2;', /NUL/],
])('names the cause for %s', async (_, content, cause) => {
  await expect(read(content)).rejects.toThrow(cause);
});

test('names a missing file and a folder', async () => {
  const folder = scratchFolder();
  await expect(readSqlFile(join(folder, 'absent.sql'))).rejects.toThrow(/absent.sql: no such file/);
  await expect(readSqlFile(folder)).rejects.toThrow(/it is a folder/);
});
