/**
 * An aggregate R-tree as plain data, which can be posted between threads without a copy.
 *
 * There are no pointers. Leaf i holds `leafSize` rows from row i * leafSize on, and node i of a level
 * is the parent of `fanout` nodes from i * fanout on in the level below. Nodes are numbered level by
 * level, the leaves first and the root last. Everything stored about a node describes its live rows.
 */
export interface PackedTree {
  readonly columns: Float64Array[];
  readonly keys: number;
  readonly leafSize: number;
  readonly fanout: number;
  /** The first node of each level, and then the number of nodes. */
  readonly levels: readonly number[];
  readonly nodes: number;
  /** For each node, how many rows it has. */
  readonly rows: Int32Array;
  /** At column * nodes + node, how many values are not NULL. */
  readonly counts: Int32Array;
  /** At column * nodes + node, their sum. */
  readonly sums: Float64Array;
  /** At twice that index, their minimum and then their maximum: both the node's box and two aggregates. */
  readonly bounds: Float64Array;
  /** For each leaf, the mask of its live rows. A mask is a set of a leaf's rows, with bit i for row i. */
  readonly live: Int32Array;
  /** At column * leaves + leaf, the mask of the live rows that are not NULL. */
  readonly present: Int32Array;
  /** For each key and leaf, a coarse copy of the values: see bit-slices.ts. */
  readonly slices: Int32Array;
}

/** A leaf's rows fit one mask. */
export const MAX_LEAF_SIZE = 32;

export function hasNulls(tree: PackedTree, column: number): boolean {
  const root = tree.nodes - 1;
  return tree.counts[column * tree.nodes + root] < tree.rows[root];
}

/** The position of the first row in a mask. `mask &= mask - 1` then drops that row. */
export function firstRow(mask: number): number {
  return 31 ^ Math.clz32(mask & -mask);
}

export function countRows(mask: number): number {
  const pairs = (mask - ((mask >>> 1) & 0x55555555)) | 0;
  const nibbles = (pairs & 0x33333333) + ((pairs >>> 2) & 0x33333333);
  return Math.imul((nibbles + (nibbles >>> 4)) & 0x0f0f0f0f, 0x01010101) >>> 24;
}
