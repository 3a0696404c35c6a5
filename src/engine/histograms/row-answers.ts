// Answers the estimates that depend on a statement's rows, before PostgreSQL runs it. The installed
// mosaic.estimate looks each one up, and turns to the bridge for any that it does not find.
import type { Editor } from '../../dialect/editor.js';
import { copiedSpans, listArguments } from '../../dialect/row-estimates.js';
import type { Source } from '../../dialect/source.js';
import { literal, sql } from '../../dialect/sql.js';
import type { RowEstimate } from '../../dialect/statement.js';
import { functionName, walk } from '../../dialect/syntax-tree.js';
import { MosaicError } from '../../error.js';
import type { Histogram } from '../../histogram/histogram.js';
import type { Caller, Parameters } from '../contract.js';
import { finish } from '../steps.js';
import { ESTIMATE, estimateRow } from './functions.js';
import type { Histograms } from './histograms.js';
import { explainAbsence, type Probe, readProbe, requireValues } from './probe.js';

const MOST_ROWS = 100_000;

export interface RowRequest {
  readonly estimate: RowEstimate;
  readonly caller: Caller;
  readonly database: string;
  /** Writes the final statement. */
  readonly editor: Editor;
  readonly parameters: Parameters;
}

/** As in mosaic.estimate_key. */
type Key = [histogram: string | null, ...values: (string | number | null)[]];

/** Adds the answers to the call, and returns how many there are. */
export async function answerRows(histograms: Histograms, request: RowRequest): Promise<number> {
  const { estimate, caller, database, editor, parameters } = request;
  if (!(await mayRunTwice(editor.source, estimate, caller))) return 0;
  const list = sql`SELECT DISTINCT * FROM (${listArguments(editor, estimate)} LIMIT ${MOST_ROWS}) AS keys ORDER BY 1`;
  const byHistogram = new Map<string, string[]>();
  for (const [key] of (await caller.query(list, parameters).catch(explainAbsence)) as string[][]) {
    const [name] = JSON.parse(key) as Key;
    if (name === null) continue;
    if (!byHistogram.has(name)) byHistogram.set(name, []);
    byHistogram.get(name)?.push(key);
  }

  const answers: string[] = [];
  for (const [name, keys] of byHistogram) {
    const [[found]] = await caller.query('SELECT mosaic.find_histogram($1)', caller.text(name));
    const probe = readProbe(found as string, caller, database);
    const answerAll = function* (histogram: Histogram) {
      for (const key of keys) {
        answers.push(`${JSON.stringify(key)}:${answerOne(histogram, probe, key)}`);
        yield;
      }
    };
    await histograms.use(probe.permit, caller, (histogram) => finish(answerAll(histogram), caller.signal));
  }
  const { end } = estimate.arguments;
  editor.replace({ start: end, end: end + 1 }, `, answers => ${literal(`{${answers.join()}}`)})`);
  return answers.length;
}

/** An error is kept for PostgreSQL to raise, since the statement may never make that call. */
function answerOne(histogram: Histogram, probe: Omit<Probe, 'values'>, key: string): string {
  const [, ...given] = JSON.parse(key) as Key;
  const values = new Map(
    ESTIMATE.parameters.flatMap(({ name }, i) => (given[i] === null ? [] : [[name, given[i]] as const])),
  );
  try {
    requireValues('estimate', ESTIMATE.parameters, values);
    return JSON.stringify(estimateRow(histogram, { ...probe, values }));
  } catch (error) {
    if (!(error instanceof MosaicError)) throw error;
    return JSON.stringify({ code: error.code, message: error.message, hint: error.hint });
  }
}

/** Goes by the functions' names. A volatile one may have effects, and an aggregate needs its own query. */
async function mayRunTwice(source: Source, estimate: RowEstimate, caller: Caller): Promise<boolean> {
  const called = new Set<string>();
  for (const { start, end } of copiedSpans(estimate)) {
    for (let i = start; i < end; i++) {
      const name = source.has(i + 1, '(') && source.name(i - 2) !== 'mosaic' && source.name(i);
      if (name) called.add(name);
    }
  }
  if (called.size === 0) return true;
  const inArguments: string[] = [];
  walk(estimate.node, (node) => {
    if ('FuncCall' in node) inArguments.push(functionName(node.FuncCall));
    return !('SelectStmt' in node);
  });
  const among = (names: Iterable<string>): string =>
    `proname = ANY (ARRAY[${[...names].map(literal)}]::pg_catalog.name[])`;
  const doubtful = await caller.query(`SELECT FROM pg_catalog.pg_proc
    WHERE ${among(called)} AND (provolatile = 'v' OR prokind <> 'f' AND ${among(inArguments)})`);
  return doubtful.length === 0;
}
