// The three cases of the paper's Algorithm 1: a node is included in one cell, overlaps the grid, or neither.

import * as batch from './batch.js';
import type { Dimension } from './dimension.js';
import type { PackedTree } from './packed-tree.js';

const { nodes, ids } = batch;

const INCLUDED = 0;
const CUT = 1;
const OUTSIDE = 2;
const states = new Int32Array(batch.BATCH);

/** Nodes of one level that are waiting to be opened. */
export class Queue {
  readonly nodes: Int32Array;
  head = 0;
  tail = 0;

  constructor(nodes: Int32Array) {
    this.nodes = nodes;
  }
}

/** Fills the batch with the children of the next nodes in a level's queue, and returns how many they are. */
export function openNodes(tree: PackedTree, level: number, queue: Queue): number {
  const { fanout, levels } = tree;
  const start = levels[level];
  const below = levels[level - 1];
  let size = 0;
  while (queue.head < queue.tail && size + fanout <= batch.BATCH) {
    const first = below + (queue.nodes[queue.head++] - start) * fanout;
    const end = Math.min(first + fanout, start);
    for (let child = first; child < end; child++) nodes[size++] = child;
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
  for (let i = 0; i < size; i++) {
    states[i] = useAggregates ? INCLUDED : CUT;
    ids[i] = 0;
  }
  for (const dimension of dimensions) {
    compareBoxes(tree, dimension, size);
    if (hasNulls(tree, dimension.column, tree.nodes - 1)) compareCounts(tree, dimension.column, size);
  }

  // Each node is written to both lists, and kept by the one whose end then moves on.
  const waiting = queue.nodes;
  let tail = queue.tail;
  let included = 0;
  for (let i = 0; i < size; i++) {
    waiting[tail] = nodes[included] = nodes[i];
    ids[included] = ids[i];
    tail += +(states[i] === CUT);
    included += +(states[i] === INCLUDED);
  }
  queue.tail = tail;
  return included;
}

export function hasNulls(tree: PackedTree, column: number, node: number): boolean {
  return tree.counts[column * tree.nodes + node] < tree.rows[node];
}

function compareBoxes(tree: PackedTree, dimension: Dimension, size: number): void {
  const { bounds } = tree;
  const { edges, stride, start, end } = dimension;
  const base = dimension.column * tree.nodes;
  for (let i = 0; i < size; i++) {
    const min = bounds[2 * (base + nodes[i])];
    const max = bounds[2 * (base + nodes[i]) + 1];
    const cell = dimension.cellOf(min);
    ids[i] += cell * stride;
    states[i] |=
      ((+(min < start) | +(max >= end) | +(max >= edges[cell + 1])) * CUT) |
      ((+(max < start) | +(min >= end)) * OUTSIDE);
  }
}

/** A NULL is in no box and no cell, so a node that has one cannot be taken whole. */
function compareCounts(tree: PackedTree, column: number, size: number): void {
  const { counts, rows } = tree;
  const base = column * tree.nodes;
  for (let i = 0; i < size; i++) {
    const count = counts[base + nodes[i]];
    states[i] |= (+(count < rows[nodes[i]]) * CUT) | (+(count === 0) * OUTSIDE);
  }
}
