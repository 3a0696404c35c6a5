// Text to typed statements. pg-mosaic's own syntax is found by tokens and masked with valid SQL of
// the same length; PostgreSQL's parser reads the rest.
import type { ExplainStmt, Node, RawStmt } from 'libpg-query';
import { SqlState } from '../error.js';
import { findDefinitions } from './definitions.js';
import { findMosaicClauses, type MosaicClause } from './mosaic-clause.js';
import { readMosaicSelect } from './mosaic-select.js';
import { findRowEstimates } from './row-estimates.js';
import { selectKeyword, walkScopes } from './scopes.js';
import { contains, type Mask, Source, type Span } from './source.js';
import type { MosaicSelect, Query, RelationCall, Statement } from './statement.js';
import { argumentsSpan, callSpan, isSelfContained, names, some, walk } from './syntax-tree.js';

/** Spares the scanner most text that only mentions the word. It errs on the side of scanning. */
const MAY_BE_OURS = /mosaic"?\s*(?:by|index|histogram|\.|--|\/\*)|^\s*(?:create|drop|refresh)\s+mosaic/i;
const RUNS_AT_ONCE = ['SelectStmt', 'CopyStmt', 'DeclareCursorStmt', 'CreateTableAsStmt'];
const WRITES = ['InsertStmt', 'UpdateStmt', 'DeleteStmt', 'MergeStmt'];

export interface ParseOptions {
  readonly standardConformingStrings?: boolean;
  /** The functions of the mosaic schema that the engine computes. */
  readonly relationFunctions?: readonly string[];
}

/** Undefined when the text holds none of pg-mosaic's syntax. */
export function parseScript(text: string, options: ParseOptions = {}): Statement[] | undefined {
  if (!MAY_BE_OURS.test(text)) return undefined;
  const { standardConformingStrings = true, relationFunctions = [] } = options;
  const source = Source.scan(text, standardConformingStrings);
  if (!source) return rejectUnterminated(text, standardConformingStrings);

  const definitions = findDefinitions(source);
  const clauses = findMosaicClauses(source);
  const mentions = (i: number): boolean =>
    source.name(i) === 'mosaic.strategy' ||
    (source.name(i) === 'mosaic' &&
      source.has(i + 1, '.') &&
      ['strategy', ...relationFunctions].includes(source.name(i + 2) ?? ''));
  if (definitions.length + clauses.length === 0 && !source.tokens.some((_, i) => mentions(i)))
    return undefined;

  const masks: Mask[] = [
    ...(clauses.length > 0 ? maskEndCalls(source) : []),
    ...clauses.map(({ span }) => span),
    ...definitions.map(({ span }) => ({ ...span, text: 'SELECT' })),
  ];
  const statements = source.parse(masks).map((raw): Statement => {
    const span = statementSpan(source, raw);
    const definition = definitions.find((each) => each.span.start === span.start);
    return definition ?? readStatement(source, raw.stmt as Node, span, clauses, relationFunctions);
  });
  return statements.some(({ kind }) => kind !== 'plain') ? statements : undefined;
}

/** END is reserved, so `end(x)` goes to the parser under another name. Nothing else puts END before "(". */
function maskEndCalls(source: Source): Mask[] {
  return source.tokens.flatMap((_, i) =>
    source.has(i, 'end', '(') ? [{ start: i, end: i + 1, text: 'en_' }] : [],
  );
}

/** PostgreSQL would blame the MOSAIC BY that comes before an open quote or comment. */
function rejectUnterminated(text: string, standardConformingStrings: boolean): undefined {
  for (const closer of ["'", '"']) {
    const source = Source.scan(text + closer, standardConformingStrings);
    if (source?.tokens.some((_, i) => source.has(i, 'mosaic', 'by'))) {
      const message = `unterminated quoted ${closer === "'" ? 'string' : 'identifier'}`;
      throw source.error(SqlState.syntaxError, source.tokens.length - 1, message, `Close it with ${closer}.`);
    }
  }
  return undefined;
}

function statementSpan(source: Source, { stmt_location: from = 0, stmt_len: length }: RawStmt): Span {
  const atOrAfter = (byte: number): number => {
    const index = source.indexAt(byte);
    return index >= 0 ? index : source.tokens.findIndex((token) => token.byte >= byte);
  };
  return { start: atOrAfter(from), end: length ? atOrAfter(from + length) : source.tokens.length };
}

function readStatement(
  source: Source,
  node: Node,
  span: Span,
  clauses: readonly MosaicClause[],
  relationFunctions: readonly string[],
): Statement {
  if ('TransactionStmt' in node) {
    const kind = node.TransactionStmt.kind ?? '';
    const ends = /_(COMMIT|ROLLBACK|PREPARE)$/.test(kind);
    return {
      kind: 'plain',
      source,
      span,
      transaction: /_(BEGIN|START)$/.test(kind) ? 'begin' : ends ? 'end' : undefined,
    };
  }
  if ('VariableShowStmt' in node && node.VariableShowStmt.name === 'mosaic.strategy') {
    return { kind: 'strategy', source, span };
  }
  if (
    'VariableSetStmt' in node &&
    node.VariableSetStmt.name === 'mosaic.strategy' &&
    node.VariableSetStmt.args
  ) {
    const [argument] = node.VariableSetStmt.args;
    const value = ('A_Const' in argument && argument.A_Const.sval?.sval) || source.word(span.end - 1);
    return { kind: 'strategy', source, span, value };
  }
  const query = readQuery(source, node, span, clauses, relationFunctions);
  return query.mosaics.length + query.calls.length + query.rowEstimates.length > 0
    ? query
    : { kind: 'plain', source, span };
}

function readQuery(
  source: Source,
  statement: Node,
  span: Span,
  clauses: readonly MosaicClause[],
  relationFunctions: readonly string[],
): Query {
  const explained = 'ExplainStmt' in statement ? statement.ExplainStmt : undefined;
  const node = explained?.query ?? statement;
  const body = { node, span: explained ? { ...span, start: afterExplain(source, explained, span) } : span };

  const mosaics: MosaicSelect[] = [];
  let tablesRead = 0;
  walkScopes(source, node, {
    select(select, surroundings) {
      const keyword = selectKeyword(source, select);
      const clause = clauses.find((each) => each.select === keyword);
      if (clause) mosaics.push(readMosaicSelect(source, clauses, clause, select, surroundings));
    },
    table: () => void tablesRead++,
  });
  const orphan = clauses.find(
    (clause) => contains(span, clause.span) && !mosaics.some(({ head }) => head.start === clause.select),
  );
  if (orphan)
    throw source.syntaxError(orphan.span.start, 'MOSAIC BY needs a select list, as in SELECT count(*).');

  const [type] = Object.keys(node);
  const materializedView = 'CreateTableAsStmt' in node && node.CreateTableAsStmt.objtype === 'OBJECT_MATVIEW';
  const stored = materializedView || ![...RUNS_AT_ONCE, ...WRITES].includes(type);
  const declaresTypes = 'PrepareStmt' in node && node.PrepareStmt.argtypes;
  const calls = stored ? [] : readCalls(source, node, relationFunctions);
  const reading = stored ? undefined : readingPart(node);
  const taken = [...mosaics, ...calls].map((each) => each.span);
  return {
    kind: 'query',
    source,
    span,
    body,
    explain: explained && explainOptions(explained),
    mosaics,
    calls,
    rowEstimates: reading ? findRowEstimates(source, reading, taken) : [],
    stored,
    readOnly: !some(node, (each) => WRITES.some((write) => write in each) || 'LockingClause' in each),
    tablesRead,
    declaredTypes: declaresTypes
      ? source.split({ start: span.start + 3, end: source.after(span.start + 2) - 1 })
      : [],
  };
}

/** The statement, or an INSERT's query, unless it changes rows. */
function readingPart(statement: Node): Node | undefined {
  const { withClause, selectStmt } = 'InsertStmt' in statement ? statement.InsertStmt : {};
  const part = selectStmt ? { InsertStmt: { withClause, selectStmt } } : statement;
  const inside = selectStmt ? [withClause, selectStmt] : statement;
  return some(inside, (node) => WRITES.some((write) => write in node)) ? undefined : part;
}

function afterExplain(source: Source, { options = [] }: ExplainStmt, span: Span): number {
  const next = span.start + 1;
  return options.length > 0 && source.has(next, '(') ? source.after(next) : next + options.length;
}

function explainOptions({ options = [] }: ExplainStmt): Query['explain'] {
  const values = new Map<string | undefined, string>();
  for (const option of options) {
    if (!('DefElem' in option)) continue;
    const { defname, arg } = option.DefElem;
    const value = arg && ('Integer' in arg ? String(arg.Integer.ival ?? 0) : names([arg])[0]);
    values.set(defname, value?.toLowerCase() ?? 'on');
  }
  return {
    analyze: !['off', 'false', '0'].includes(values.get('analyze') ?? 'off'),
    format: values.get('format') ?? 'text',
  };
}

/** Calls whose arguments depend on other rows are made by the functions installed in the database. */
function readCalls(source: Source, statement: Node, relationFunctions: readonly string[]): RelationCall[] {
  const calls: RelationCall[] = [];
  walk(statement, (item) => {
    if (!('RangeFunction' in item) || item.RangeFunction.is_rowsfrom) return true;
    const [first] = item.RangeFunction.functions ?? [];
    const [node] = 'List' in first ? (first.List.items ?? []) : [];
    if (!node || !('FuncCall' in node)) return true;
    const [schema, name] = names(node.FuncCall.funcname);
    const values = node.FuncCall.args ?? [];
    if (schema !== 'mosaic' || !relationFunctions.includes(name) || !isSelfContained(values)) return true;
    const spans = source.split(argumentsSpan(source, node.FuncCall));
    calls.push({
      node,
      span: callSpan(source, node.FuncCall),
      name,
      hasAlias: item.RangeFunction.alias !== undefined,
      arguments: values.map((value, i) =>
        'NamedArgExpr' in value
          ? {
              name: value.NamedArgExpr.name,
              node: value.NamedArgExpr.arg as Node,
              span: { ...spans[i], start: spans[i].start + 2 },
            }
          : { node: value, span: spans[i] },
      ),
    });
    return false;
  });
  return calls;
}
