import { AggregateTree } from '../../rtree/aggregate-tree.js';
import type { PackedTree } from '../../rtree/pack.js';
import { type Encoding, encode } from './encoding.js';
import type { Row } from './layout.js';

/** A segment as it crosses between threads. */
export interface SegmentData {
  readonly tree: PackedTree;
  readonly encodings: readonly Encoding[];
  readonly sorted: boolean;
}

/** A segment's rows at one moment, which another thread can read while removals go on. */
export interface SegmentRows {
  readonly columns: readonly Float64Array[];
  readonly removed: Uint8Array;
  readonly encodings: readonly Encoding[];
}

/** Some of an index's rows: a packed tree, and the encodings that give its numbers their meaning. */
export class Segment {
  readonly tree: AggregateTree;
  readonly encodings: readonly Encoding[];
  readonly sorted: boolean;
  readonly #scratch: Float64Array;

  /** With `xid`, the rows exist only for snapshots that see that transaction. */
  constructor(
    { tree, encodings, sorted }: SegmentData,
    public xid?: number,
  ) {
    this.tree = new AggregateTree(tree);
    this.encodings = encodings;
    this.sorted = sorted;
    this.#scratch = new Float64Array(tree.columns.length);
  }

  get bytes(): number {
    return this.encodings.reduce(
      (sum, { dictionary }) => sum + (dictionary?.words.byteLength ?? 0),
      this.tree.bytes,
    );
  }

  /** Removes one row with these values, if it has one. */
  remove(row: Row): boolean {
    const encodable = this.encodings.every((encoding, field) => encode(encoding, row[field], this.#scratch));
    return encodable && this.tree.remove(this.#scratch);
  }

  rows(): SegmentRows {
    return { columns: this.tree.columns, removed: this.tree.removed.slice(), encodings: this.encodings };
  }
}
