// Cuts leaves along the grid lines into pieces, each a mask of the rows that share a cell.
// The i-th leaf starts as entry i of the batch, and the pieces cut from it are chained to that entry.

import * as batch from './batch.js';
import { findRowsBeyond } from './bit-slices.js';
import type { Queue } from './classify-nodes.js';
import { cellOf, type Dimension } from './dimension.js';
import { firstRow, hasNulls, type PackedTree } from './packed-tree.js';

const { nodes, ids, masks } = batch;

/** With this many lines through a leaf, it is cheaper to look up the cell of each row. */
const MANY_LINES = 8;

/** For each piece, the next of the same leaf. */
const next = new Int32Array(batch.MAX_ENTRIES);
const NONE = -1;
/** The first pieces of the leaves that the present dimension cuts. */
const chosen = new Int32Array(batch.BATCH);

// A cut is a line through a leaf: one between two cells, or the start or the end of the window.
const BETWEEN = 0;
const START = 1;
const END = 2;
const MAX_CUTS = batch.BATCH * (MANY_LINES + 2);
const cutKinds = new Int32Array(MAX_CUTS);
const cutHeads = new Int32Array(MAX_CUTS);
const cutLeaves = new Int32Array(MAX_CUTS);
const cutLines = new Float64Array(MAX_CUTS);
const rowsBeyond = new Int32Array(MAX_CUTS);

/** Fills the batch with the pieces of the queued leaves, and returns how many they are. A piece may be empty. */
export function splitLeaves(tree: PackedTree, dimensions: readonly Dimension[], queue: Queue): number {
  const { live, present } = tree;
  const leaves = queue.tail;
  nodes.set(queue.nodes.subarray(0, leaves));
  ids.set(queue.ids.subarray(0, leaves));
  next.fill(NONE, 0, leaves);
  for (let i = 0; i < leaves; i++) masks[i] = live[nodes[i]];
  for (const { column } of dimensions) {
    if (!hasNulls(tree, column)) continue;
    for (let i = 0; i < leaves; i++) masks[i] &= present[column * live.length + nodes[i]];
  }

  let size = leaves;
  for (const dimension of dimensions) {
    size = splitAlong(tree, dimension, chooseLeaves(queue, dimension.bit), size);
  }
  return size;
}

function chooseLeaves({ cuts, tail }: Queue, bit: number): number {
  let count = 0;
  for (let i = 0; i < tail; i++) {
    chosen[count] = i;
    count += +((cuts[i] & bit) !== 0);
  }
  return count;
}

function splitAlong(tree: PackedTree, dimension: Dimension, count: number, size: number): number {
  const { bounds } = tree;
  const { column, edges, cells, start, end } = dimension;
  const base = column * tree.nodes;
  let cuts = 0;
  for (let i = 0; i < count; i++) {
    const head = chosen[i];
    const leaf = nodes[head];
    const min = bounds[(base + leaf) << 1];
    const max = bounds[((base + leaf) << 1) | 1];
    if (min < start) listCut(cuts++, START, head, leaf, start);
    if (max >= end) listCut(cuts++, END, head, leaf, end);
    const first = cellOf(dimension, min);
    const listed = cuts;
    for (let line = first + 1; line < cells && max >= edges[line]; line++) {
      if (line - first === MANY_LINES) {
        cuts = listed;
        size = splitIntoRows(tree, dimension, head, first, size);
        break;
      }
      listCut(cuts++, BETWEEN, head, leaf, edges[line]);
    }
  }
  findRowsBeyond(tree, column, cutLeaves, cutLines, cuts, rowsBeyond);
  return applyCuts(cuts, dimension.stride, size);
}

function listCut(cut: number, kind: number, head: number, leaf: number, line: number): void {
  cutKinds[cut] = kind;
  cutHeads[cut] = head;
  cutLeaves[cut] = leaf;
  cutLines[cut] = line;
}

/** Rows start in the cell of their leaf's low corner, and move one cell on for each line they are beyond. */
function applyCuts(cuts: number, stride: number, size: number): number {
  for (let cut = 0; cut < cuts; cut++) {
    const kind = cutKinds[cut];
    const beyond = rowsBeyond[cut];
    for (let piece = cutHeads[cut]; piece !== NONE; piece = next[piece]) {
      const mask = masks[piece];
      const moving = mask & beyond;
      if (kind !== BETWEEN) {
        masks[piece] = kind === START ? moving : mask ^ moving;
      } else if (moving !== 0) {
        if (moving !== mask) piece = detach(piece, moving, size++);
        ids[piece] += stride;
      }
    }
  }
  return size;
}

function splitIntoRows(tree: PackedTree, dimension: Dimension, head: number, first: number, size: number) {
  const values = tree.columns[dimension.column];
  const start = nodes[head] * tree.leafSize;
  for (let piece = head; piece !== NONE; piece = next[piece]) {
    const mask = masks[piece];
    if (mask === 0) continue;
    const others = mask & (mask - 1);
    if (others !== 0) detach(piece, others, size++);
    ids[piece] += (cellOf(dimension, values[start + firstRow(mask)]) - first) * dimension.stride;
  }
  return size;
}

/** Moves some of a piece's rows into a free entry, which follows it in the chain. */
function detach(piece: number, rows: number, entry: number): number {
  masks[piece] ^= rows;
  masks[entry] = rows;
  nodes[entry] = nodes[piece];
  ids[entry] = ids[piece];
  next[entry] = next[piece];
  next[piece] = entry;
  return entry;
}
