import { afterAll, beforeAll, expect, test } from 'vitest';
import { Encoding } from '../../../src/postgres/wire/encodings.js';
import { createDatabase, type TestDatabase } from '../../support/database.js';

let database: TestDatabase;
beforeAll(async () => {
  database = await createDatabase();
});
afterAll(() => database.drop());

test.each([
  ['déjà', 'UTF8 LATIN1 LATIN3 LATIN5 LATIN8 LATIN9 LATIN10 WIN1252 WIN1254 WIN1258'],
  ['žš', 'LATIN2 LATIN4 LATIN6 LATIN7 WIN1250 WIN1257'],
  ['карта', 'KOI8R KOI8U WIN866 WIN1251 ISO_8859_5'],
  ['شبكة', 'ISO_8859_6 WIN1256'],
  ['πλέγμα', 'ISO_8859_7 WIN1253'],
  ['רשת', 'ISO_8859_8 WIN1255'],
  ['ตาราง', 'WIN874'],
  ['地表', 'SJIS EUC_JP EUC_CN GBK GB18030 BIG5'],
  ['모자이크', 'EUC_KR UHC'],
  ['plain', 'EUC_TW JOHAB'],
])('converts %s as PostgreSQL does in %s', async (text, names) => {
  for (const name of names.split(' ')) {
    const [{ bytes }] = (await database.query('SELECT convert_to($1, $2) AS bytes', [text, name])).rows;
    expect(new Encoding(name).encode(text), name).toEqual(bytes);
    expect(new Encoding(name).decode(bytes), name).toBe(text);
  }
});

test('never changes a statement silently', () => {
  const refusal = expect.objectContaining({ code: '22021' });
  expect(() => new Encoding('LATIN1').encode('€')).toThrow(refusal);
  for (const encoding of [Encoding.UTF8, new Encoding('EUC_TW')]) {
    const bytes = Buffer.from([0xc4, 0xe3]);
    expect(() => encoding.checkRoundTrip(encoding.decode(bytes), bytes)).toThrow(refusal);
  }
});
