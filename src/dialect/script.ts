// Reading a script for a client that runs it: its statements, and what a mosaic's columns mean.
import { parseScript } from './parse.js';
import { targetName } from './select-writer.js';
import { loadParser, Source } from './source.js';
import type { Accessor } from './statement.js';
import { namingNode } from './syntax-tree.js';

export interface MosaicColumn {
  readonly name: string;
  readonly role: Accessor['part'] | 'value';
  readonly dimension?: number;
}

/** Cuts at semicolons as psql does. Text that cannot be scanned stays whole, for PostgreSQL to reject. */
export async function splitStatements(text: string): Promise<string[]> {
  await loadParser();
  const source = Source.scan(text, true);
  if (!source) return [text];
  const statements: string[] = [];
  for (let start = 0; start < source.tokens.length; ) {
    // The body of a BEGIN ATOMIC function has semicolons of its own.
    let blocks = 0;
    const end = source.find({ ...source.all, start }, (i) => {
      if (source.has(i, 'begin', 'atomic') || (blocks > 0 && source.keyword(i) === 'case')) blocks++;
      else if (blocks > 0 && source.keyword(i) === 'end' && !source.has(i + 1, '(')) blocks--;
      return blocks === 0 && source.has(i, ';');
    });
    if (end > start) statements.push(source.copy({ start, end }).text);
    start = end + 1;
  }
  return statements;
}

/** Undefined unless the statement is itself a SELECT with MOSAIC BY. */
export async function mosaicColumns(text: string): Promise<MosaicColumn[] | undefined> {
  await loadParser();
  const [statement] = parseScript(text) ?? [];
  if (statement?.kind !== 'query' || statement.explain) return undefined;
  const { node } = statement.body;
  const select = statement.mosaics.find((each) => 'SelectStmt' in node && each.node === node.SelectStmt);
  return select?.targets.map((target) => {
    const accessor = select.accessors.find((each) => each.node === namingNode(target.node));
    const name = targetName(select, target) ?? '?column?';
    return { name, role: accessor?.part ?? 'value', dimension: accessor?.dimension };
  });
}
