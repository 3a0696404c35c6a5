// Cuts leaves along the grid lines into pieces, each a mask of the rows that share a cell.

import * as batch from './batch.js';
import { rowsFrom } from './bit-slices.js';
import { hasNulls } from './classify-nodes.js';
import type { Dimension } from './dimension.js';
import { firstRow, type PackedTree } from './packed-tree.js';

const { nodes, ids, masks } = batch;

/** Beyond this many lines through a leaf, it is cheaper to look up the cell of each row. */
const MAX_LINES = 6;

/** Fills the batch with the pieces of some leaves, and returns how many they are. A piece may be empty. */
export function splitLeaves(
  tree: PackedTree,
  dimensions: readonly Dimension[],
  leaves: Int32Array,
  count: number,
): number {
  const { live } = tree;
  for (let i = 0; i < count; i++) {
    nodes[i] = leaves[i];
    masks[i] = live[leaves[i]];
    ids[i] = 0;
  }
  let size = count;
  for (const dimension of dimensions) {
    if (hasNulls(tree, dimension.column, tree.nodes - 1)) dropNulls(tree, dimension.column, size);
    size = splitAlong(tree, dimension, size);
  }
  return size;
}

function dropNulls(tree: PackedTree, column: number, size: number): void {
  const values = tree.columns[column];
  for (let i = 0; i < size; i++) {
    if (!hasNulls(tree, column, nodes[i])) continue;
    for (let rest = masks[i]; rest !== 0; rest &= rest - 1) {
      const row = firstRow(rest);
      masks[i] ^= +Number.isNaN(values[nodes[i] * tree.leafSize + row]) << row;
    }
  }
}

/** Each piece keeps the rows of its last cell; those of other cells become new pieces at the batch's end. */
function splitAlong(tree: PackedTree, dimension: Dimension, size: number): number {
  const { bounds } = tree;
  const { column, edges, stride, start, end } = dimension;
  const base = column * tree.nodes;
  const pieces = size;
  for (let i = 0; i < pieces; i++) {
    const leaf = nodes[i];
    const min = bounds[2 * (base + leaf)];
    const max = bounds[2 * (base + leaf) + 1];
    let mask = masks[i];
    if (min < start) mask = rowsFrom(tree, column, leaf, mask, start);
    if (max >= end) mask ^= rowsFrom(tree, column, leaf, mask, end);

    let cell = dimension.cellOf(min);
    if (cell + MAX_LINES < dimension.cells && max >= edges[cell + MAX_LINES]) {
      size = splitByRow(tree, dimension, i, mask, size);
      continue;
    }
    for (; mask !== 0 && max >= edges[cell + 1]; cell++) {
      const beyond = rowsFrom(tree, column, leaf, mask, edges[cell + 1]);
      if (beyond === 0) break;
      if (beyond === mask) continue;
      nodes[size] = leaf;
      masks[size] = mask ^ beyond;
      ids[size++] = ids[i] + cell * stride;
      mask = beyond;
    }
    masks[i] = mask;
    ids[i] += cell * stride;
  }
  return size;
}

function splitByRow(
  tree: PackedTree,
  dimension: Dimension,
  piece: number,
  mask: number,
  size: number,
): number {
  const values = tree.columns[dimension.column];
  const leaf = nodes[piece];
  const start = leaf * tree.leafSize;
  const id = ids[piece];
  masks[piece] = 0;
  for (let rest = mask; rest !== 0; rest &= rest - 1) {
    const entry = rest === mask ? piece : size++;
    nodes[entry] = leaf;
    masks[entry] = rest & -rest;
    ids[entry] = id + dimension.cellOf(values[start + firstRow(rest)]) * dimension.stride;
  }
  return size;
}
