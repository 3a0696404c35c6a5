// Adds a batch to the running totals of its cells. A cell's totals are adjacent: its count of rows at
// its slot, and then one number for each measure.

import * as batch from './batch.js';
import { countRows, firstRow, hasNulls, type PackedTree } from './packed-tree.js';
import { prefetchRows } from './prefetch.js';
import type { Measure } from './query.js';

const { nodes, masks } = batch;

/** For each entry of the batch, where its cell's totals begin. */
export const slots = new Int32Array(batch.MAX_ENTRIES);

const nonNull = new Int32Array(batch.MAX_ENTRIES);

/** What each aggregate is over no values. Only -0 leaves every sum, that of -0 too, as it is. */
export const IDENTITY = { count: 0, sum: -0, min: Infinity, max: -Infinity } as const;

/** Adds whole nodes, by their stored aggregates. */
export function addNodes(tree: PackedTree, measures: readonly Measure[], size: number, totals: Float64Array) {
  const { rows, counts, sums, bounds } = tree;
  for (let i = 0; i < size; i++) totals[slots[i]] += rows[nodes[i]];
  for (let m = 1; m <= measures.length; m++) {
    const { column, aggregate } = measures[m - 1];
    const base = column * tree.nodes;
    if (aggregate === 'count') {
      for (let i = 0; i < size; i++) totals[slots[i] + m] += counts[base + nodes[i]];
    } else if (aggregate === 'sum') {
      for (let i = 0; i < size; i++) totals[slots[i] + m] += sums[base + nodes[i]];
    } else if (aggregate === 'min') {
      for (let i = 0; i < size; i++) lower(totals, slots[i] + m, bounds[2 * (base + nodes[i])]);
    } else {
      for (let i = 0; i < size; i++) raise(totals, slots[i] + m, bounds[2 * (base + nodes[i]) + 1]);
    }
  }
}

/** Adds the pieces of some leaves, by their rows. Entries up to `leaves` are one piece of each. */
export function addPieces(
  tree: PackedTree,
  measures: readonly Measure[],
  leaves: number,
  size: number,
  totals: Float64Array,
): void {
  countPieces(masks, size, totals, 0);
  for (let m = 1; m <= measures.length; m++) {
    const { column, aggregate } = measures[m - 1];
    const rows = hasNulls(tree, column) ? withoutNulls(tree, column, size) : masks;
    if (aggregate === 'count') {
      countPieces(rows, size, totals, m);
      continue;
    }
    prefetchRows(tree.columns[column], tree.leafSize, nodes, leaves);
    const add = aggregate === 'sum' ? sumPieces : aggregate === 'min' ? lowerToPieces : raiseToPieces;
    add(tree.columns[column], tree.leafSize, rows, size, totals, m);
  }
}

function withoutNulls({ present, live }: PackedTree, column: number, size: number): Int32Array {
  for (let i = 0; i < size; i++) nonNull[i] = masks[i] & present[column * live.length + nodes[i]];
  return nonNull;
}

function countPieces(rows: Int32Array, size: number, totals: Float64Array, m: number): void {
  for (let i = 0; i < size; i++) totals[slots[i] + m] += countRows(rows[i]);
}

type PieceLoop = (
  values: Float64Array,
  leafSize: number,
  rows: Int32Array,
  size: number,
  totals: Float64Array,
  m: number,
) => void;

// A loop of its own for each aggregate: one that called back for every row would be several times slower.

const sumPieces: PieceLoop = (values, leafSize, rows, size, totals, m) => {
  for (let i = 0; i < size; i++) {
    const start = nodes[i] * leafSize;
    let sum = -0;
    // Two rows a turn, which halves the checks that V8 makes on each.
    for (let rest = rows[i]; rest !== 0; rest &= rest - 1) {
      sum += values[(start + firstRow(rest)) | 0];
      rest &= rest - 1;
      if (rest === 0) break;
      sum += values[(start + firstRow(rest)) | 0];
    }
    totals[slots[i] + m] += sum;
  }
};

const lowerToPieces: PieceLoop = (values, leafSize, rows, size, totals, m) => {
  for (let i = 0; i < size; i++) {
    const start = nodes[i] * leafSize;
    for (let rest = rows[i]; rest !== 0; rest &= rest - 1)
      lower(totals, slots[i] + m, values[start + firstRow(rest)]);
  }
};

const raiseToPieces: PieceLoop = (values, leafSize, rows, size, totals, m) => {
  for (let i = 0; i < size; i++) {
    const start = nodes[i] * leafSize;
    for (let rest = rows[i]; rest !== 0; rest &= rest - 1)
      raise(totals, slots[i] + m, values[start + firstRow(rest)]);
  }
};

function lower(totals: Float64Array, at: number, value: number): void {
  if (value < totals[at]) totals[at] = value;
}

function raise(totals: Float64Array, at: number, value: number): void {
  if (value > totals[at]) totals[at] = value;
}
