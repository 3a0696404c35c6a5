// The three cases of the paper's Algorithm 1: a node is included in one cell, overlaps the grid, or neither.
// A child lies within its parent, so it is compared only in the dimensions whose lines cut the parent.

import * as batch from './batch.js';
import { cellOf, type Dimension } from './dimension.js';
import { hasNulls, type PackedTree } from './packed-tree.js';
import { prefetchBoxes } from './prefetch.js';

const { nodes, ids } = batch;

/** A node's state is the bits of the dimensions that cut it, and this one. */
const OUTSIDE = 1;
const states = new Int32Array(batch.BATCH);
/** For each entry, the dimensions that cut its parent. */
const inherited = new Int32Array(batch.BATCH);
/** The entries to compare in the present dimension, and their nodes. */
const chosen = new Int32Array(batch.BATCH);
const chosenNodes = new Int32Array(batch.BATCH);

/** Nodes of one level that are waiting to be opened. */
export interface Queue {
  readonly nodes: Int32Array;
  /** The bits of the dimensions that cut each node. */
  readonly cuts: Int32Array;
  /** What the other dimensions add to the ids of its cells. For a leaf, the id at its box's low corner. */
  readonly ids: Float64Array;
  head: number;
  tail: number;
}

export function createQueue(length: number): Queue {
  const buffer = new ArrayBuffer(16 * length);
  return {
    ids: new Float64Array(buffer, 0, length),
    nodes: new Int32Array(buffer, 8 * length, length),
    cuts: new Int32Array(buffer, 12 * length, length),
    head: 0,
    tail: 0,
  };
}

/** Makes the root the batch's only node. */
export function startAtRoot(tree: PackedTree): number {
  nodes[0] = tree.nodes - 1;
  inherited[0] = ~OUTSIDE;
  states[0] = ids[0] = 0;
  return 1;
}

/** Fills the batch with the children of the next nodes in a level's queue, and returns how many they are. */
export function openNodes(tree: PackedTree, level: number, queue: Queue): number {
  const { fanout, levels } = tree;
  const start = levels[level];
  const below = levels[level - 1];
  let size = 0;
  for (; queue.head < queue.tail && size + fanout <= states.length; queue.head++) {
    const first = below + (queue.nodes[queue.head] - start) * fanout;
    const end = Math.min(first + fanout, start);
    const cuts = queue.cuts[queue.head];
    const id = queue.ids[queue.head];
    for (let child = first; child < end; child++, size++) {
      nodes[size] = child;
      inherited[size] = cuts;
      ids[size] = id;
      states[size] = 0;
    }
  }
  return size;
}

/**
 * Sorts out a batch of nodes. Those that must be opened join the queue. Those that lie within one cell
 * stay in the batch with the cell's id, if `useAggregates` allows; their number is returned.
 */
export function classifyNodes(
  tree: PackedTree,
  dimensions: readonly Dimension[],
  useAggregates: boolean,
  size: number,
  queue: Queue,
): number {
  for (const dimension of dimensions) {
    const count = chooseEntries(dimension.bit, size);
    prefetchBoxes(tree.bounds, dimension.column * tree.nodes, chosenNodes, count);
    compareBoxes(tree, dimension, count);
  }

  // Each node is written to both lists, and kept by the one whose end then moves on.
  const { nodes: waiting, cuts, ids: partialIds } = queue;
  const mayInclude = +useAggregates;
  let tail = queue.tail;
  let included = 0;
  for (let i = 0; i < size; i++) {
    const state = states[i];
    waiting[tail] = nodes[included] = nodes[i];
    partialIds[tail] = ids[included] = ids[i];
    cuts[tail] = state;
    const isIncluded = +(state === 0) & mayInclude;
    included += isIncluded;
    tail += ~(state | isIncluded) & OUTSIDE;
  }
  queue.tail = tail;
  return included;
}

function chooseEntries(bit: number, size: number): number {
  let count = 0;
  for (let i = 0; i < size; i++) {
    chosen[count] = i;
    chosenNodes[count] = nodes[i];
    count += +((inherited[i] & bit) !== 0);
  }
  return count;
}

function compareBoxes(tree: PackedTree, dimension: Dimension, count: number): void {
  const { bounds, counts, rows } = tree;
  const { column, edges, stride, bit, start, end } = dimension;
  const base = column * tree.nodes;
  const nullable = hasNulls(tree, column);
  const areLeaves = +(nodes[0] < tree.live.length);
  for (let i = 0; i < count; i++) {
    const entry = chosen[i];
    const node = chosenNodes[i];
    const min = bounds[(base + node) << 1];
    const max = bounds[((base + node) << 1) | 1];
    const cell = cellOf(dimension, min);
    let cut = +(max >= edges[cell + 1]);
    let outside = 0;
    if (min < start || max >= end || min > max) {
      cut = 1;
      outside = +(max < start || min >= end || min > max);
    }
    // A NULL is in no box and no cell, so a node that has one cannot be taken whole.
    if (nullable) cut |= +(counts[base + node] < rows[node]);
    states[entry] |= (bit & (0 - cut)) | outside;
    ids[entry] += (cell & ((cut & ~areLeaves) - 1)) * stride;
  }
}
