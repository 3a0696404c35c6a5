// Computes a node's box and aggregates from what lies just below it. Removal repeats this and never
// subtracts: a minimum cannot be undone, nor can a float sum that once held 1e300.

import { sliceLeaf } from './bit-slices.js';
import { countEntries, firstEntry } from './mask.js';
import type { PackedTree } from './packed-tree.js';

export function summarizeLeaf(tree: PackedTree, leaf: number): void {
  const live = tree.live[leaf];
  const start = leaf * tree.leafSize;
  tree.rows[leaf] = countEntries(live);
  for (let column = 0; column < tree.columns.length; column++) {
    const values = tree.columns[column];
    let present = live;
    let sum = -0;
    let min = Infinity;
    let max = -Infinity;
    for (let rest = live; rest !== 0; rest &= rest - 1) {
      const value = values[start + firstEntry(rest)];
      if (Number.isNaN(value)) {
        present ^= rest & -rest;
        continue;
      }
      sum += value;
      min = Math.min(min, value);
      max = Math.max(max, value);
    }
    tree.present[column * tree.live.length + leaf] = present;
    store(tree, column * tree.nodes + leaf, countEntries(present), sum, min, max);
    if (column < tree.keys) sliceLeaf(tree, column, leaf);
  }
}

/** Summarizes the node at `position` within a level above the leaves. */
export function summarizeParent(tree: PackedTree, level: number, position: number): void {
  const { levels, rows, counts, sums, mins, maxes } = tree;
  const node = levels[level] + position;
  const first = levels[level - 1] + position * tree.fanout;
  const end = Math.min(first + tree.fanout, levels[level]);
  rows[node] = 0;
  for (let child = first; child < end; child++) rows[node] += rows[child];
  for (let base = 0; base < counts.length; base += tree.nodes) {
    let count = 0;
    let sum = -0;
    let min = Infinity;
    let max = -Infinity;
    for (let at = base + first; at < base + end; at++) {
      count += counts[at];
      sum += sums[at];
      min = Math.min(min, mins[at]);
      max = Math.max(max, maxes[at]);
    }
    store(tree, base + node, count, sum, min, max);
  }
}

function store(tree: PackedTree, at: number, count: number, sum: number, min: number, max: number): void {
  tree.counts[at] = count;
  tree.sums[at] = sum;
  tree.mins[at] = min;
  tree.maxes[at] = max;
}
