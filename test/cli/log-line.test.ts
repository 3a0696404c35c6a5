import { expect, test } from 'vitest';
import { logLine } from '../../src/cli/log-line.js';

test('is one line of JSON, whatever the fields hold', () => {
  const line = logLine('warn', 'two\nlines', { level: 'spoof', rows: 2n, cause: new Error('gone') });
  expect(line.indexOf('\n')).toBe(line.length - 1);
  expect(JSON.parse(line)).toMatchObject({ level: 'warn', message: 'two\nlines', rows: '2', cause: 'gone' });
});

test('masks passwords in URLs, connection strings and fields', () => {
  const line = logLine('error', 'cannot reach postgresql://ann:s3c@ret@db/maps', {
    conninfo: "host=db password='s3c ret' user=ann",
    url: 'postgresql://db/maps?password=s3cret&sslmode=require',
    config: { password: 's3cret' },
  });
  expect(line).not.toMatch(/s3c|ret/);
  expect(line).toContain('postgresql://ann:***@db/maps');
});
