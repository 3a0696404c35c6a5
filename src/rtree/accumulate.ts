// Adds a batch to the running totals of its cells. A cell's totals are adjacent: its count of rows at
// its slot, and then one number for each measure.

import * as batch from './batch.js';
import { countRows, firstRow, type PackedTree } from './packed-tree.js';
import type { Measure } from './query.js';

const { nodes, masks } = batch;

/** For each entry of the batch, where its cell's totals begin. */
export const slots = new Int32Array(batch.MAX_ENTRIES);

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

/** Adds pieces of leaves, by their rows. */
export function addPieces(
  tree: PackedTree,
  measures: readonly Measure[],
  size: number,
  totals: Float64Array,
) {
  for (let i = 0; i < size; i++) totals[slots[i]] += countRows(masks[i]);
  for (let m = 1; m <= measures.length; m++) {
    const { column, aggregate } = measures[m - 1];
    PIECE_LOOPS[aggregate](tree, column, size, totals, m);
  }
}

type PieceLoop = (tree: PackedTree, column: number, size: number, totals: Float64Array, m: number) => void;

// A loop of its own for each aggregate: one that called back for every row would be several times slower.
const PIECE_LOOPS: Record<Measure['aggregate'], PieceLoop> = {
  count({ columns, leafSize, counts, rows, nodes: perColumn }, column, size, totals, m) {
    const values = columns[column];
    for (let i = 0; i < size; i++) {
      const leaf = nodes[i];
      let count = countRows(masks[i]);
      if (counts[column * perColumn + leaf] < rows[leaf]) {
        for (let rest = masks[i]; rest !== 0; rest &= rest - 1) {
          count -= +Number.isNaN(values[leaf * leafSize + firstRow(rest)]);
        }
      }
      totals[slots[i] + m] += count;
    }
  },

  sum({ columns, leafSize }, column, size, totals, m) {
    const values = columns[column];
    for (let i = 0; i < size; i++) {
      const start = nodes[i] * leafSize;
      let sum = -0;
      for (let rest = masks[i]; rest !== 0; rest &= rest - 1) {
        const value = values[start + firstRow(rest)];
        if (!Number.isNaN(value)) sum += value;
      }
      totals[slots[i] + m] += sum;
    }
  },

  min({ columns, leafSize }, column, size, totals, m) {
    const values = columns[column];
    for (let i = 0; i < size; i++) {
      for (let rest = masks[i]; rest !== 0; rest &= rest - 1) {
        lower(totals, slots[i] + m, values[nodes[i] * leafSize + firstRow(rest)]);
      }
    }
  },

  max({ columns, leafSize }, column, size, totals, m) {
    const values = columns[column];
    for (let i = 0; i < size; i++) {
      for (let rest = masks[i]; rest !== 0; rest &= rest - 1) {
        raise(totals, slots[i] + m, values[nodes[i] * leafSize + firstRow(rest)]);
      }
    }
  },
};

function lower(totals: Float64Array, at: number, value: number): void {
  if (value < totals[at]) totals[at] = value;
}

function raise(totals: Float64Array, at: number, value: number): void {
  if (value > totals[at]) totals[at] = value;
}
