import { estimateVisits } from './cost-model.js';
import { firstEntry } from './mask.js';
import type { PackedTree } from './packed-tree.js';
import type { Cells, MosaicQuery, Steps, Strategy } from './query.js';
import { STRATEGIES } from './strategies.js';
import { summarizeLeaf, summarizeParent } from './summarize.js';

/** A packed tree in use: it answers mosaics and lets rows be removed. It takes over the `PackedTree`. */
export class AggregateTree {
  /** Never changed, so another thread may read them at any time. Removed rows stay in place. */
  readonly columns: Float64Array[];
  /** The number of rows packed, removed ones included. */
  readonly size: number;
  /** Row i is removed if bit (i & 7) of byte (i >> 3) is set. */
  readonly removed: Uint8Array;
  private readonly tree: PackedTree;

  constructor(packed: PackedTree) {
    // Rebuilt field by field, so that trees from any thread have one shape for the optimizing compiler.
    const {
      columns,
      keys,
      leafSize,
      fanout,
      levels,
      nodes,
      rows,
      counts,
      sums,
      mins,
      maxes,
      live,
      present,
      slices,
    } = packed;
    this.tree = {
      columns,
      keys,
      leafSize,
      fanout,
      levels,
      nodes,
      rows,
      counts,
      sums,
      mins,
      maxes,
      live,
      present,
      slices,
    };
    this.columns = columns;
    this.size = columns[0].length;
    this.removed = new Uint8Array(Math.ceil(this.size / 8));
  }

  get live(): number {
    return this.tree.rows[this.tree.nodes - 1];
  }

  get bytes(): number {
    return 8 * this.size * this.columns.length + this.tree.rows.buffer.byteLength + this.removed.byteLength;
  }

  /** Several may be under way at once, and any may be abandoned, but not while a row is removed. */
  mosaic(query: MosaicQuery, strategy: Strategy): Steps<Cells> {
    return STRATEGIES[strategy](this.tree, query);
  }

  /** About what `mosaic` would report as `nodesVisited`. */
  estimateVisits(query: MosaicQuery, strategy: Strategy): number {
    return estimateVisits(this.tree, query, strategy);
  }

  /** Removes one row with these values, if there is one. NaN equals NaN; 0 and -0 differ. */
  remove(values: ArrayLike<number>): boolean {
    return this.removeBelow(this.tree.levels.length - 2, 0, values);
  }

  private removeBelow(level: number, position: number, values: ArrayLike<number>): boolean {
    const { tree } = this;
    if (!this.mayHold(tree.levels[level] + position, values)) return false;
    if (level === 0) return this.removeFromLeaf(position, values);
    const end = Math.min((position + 1) * tree.fanout, tree.levels[level] - tree.levels[level - 1]);
    for (let child = position * tree.fanout; child < end; child++) {
      if (this.removeBelow(level - 1, child, values)) {
        summarizeParent(tree, level, position);
        return true;
      }
    }
    return false;
  }

  private mayHold(node: number, values: ArrayLike<number>): boolean {
    const { columns, nodes, mins, maxes, counts, rows } = this.tree;
    for (let column = 0, at = node; column < columns.length; column++, at += nodes) {
      const value = values[column];
      const possible = Number.isNaN(value)
        ? counts[at] < rows[node]
        : isOrdered(mins[at], value) && isOrdered(value, maxes[at]);
      if (!possible) return false;
    }
    return true;
  }

  private removeFromLeaf(leaf: number, values: ArrayLike<number>): boolean {
    const { tree, columns } = this;
    for (let rest = tree.live[leaf]; rest !== 0; rest &= rest - 1) {
      const row = leaf * tree.leafSize + firstEntry(rest);
      let column = 0;
      while (column < columns.length && Object.is(columns[column][row], values[column])) column++;
      if (column < columns.length) continue;
      this.removed[row >> 3] |= 1 << (row & 7);
      tree.live[leaf] ^= rest & -rest;
      summarizeLeaf(tree, leaf);
      return true;
    }
    return false;
  }
}

/** Whether a <= b, with -0 below 0 as in the stored bounds. */
function isOrdered(a: number, b: number): boolean {
  return a < b || (a === b && 1 / a <= 1 / b);
}

/** The strategy that should answer a query soonest. */
export function cheapestStrategy(tree: AggregateTree, query: MosaicQuery): Strategy {
  return tree.estimateVisits(query, 'rqa') < 0.5 * tree.estimateVisits(query, 'mcu') ? 'rqa' : 'mcu';
}
