import { afterAll, expect, test } from 'vitest';
import { createDatabase } from '../../support/database.js';
import { startCli } from '../run-cli.js';

const database = await createDatabase();
afterAll(() => database.drop());

test('explores a database with nothing installed, and stops on Ctrl-C', async () => {
  await database.query('CREATE TABLE r AS SELECT i AS x, -i AS y FROM generate_series(1, 5) i');
  const explorer = startCli(['explore', '--database', database.url, '--port', '0']);
  const [url] = await explorer.sees(/http:\/\/127\.0\.0\.1:\d+\//);

  const extent = await (await fetch(`${url}api/extent?table=r&x=x&y=y`)).json();
  expect(extent).toEqual({ edges: ['1', '5', '-5', '-1'] });

  explorer.child.kill('SIGINT');
  expect(await explorer.finished).toMatchObject({ status: 0, stderr: '' });
});
