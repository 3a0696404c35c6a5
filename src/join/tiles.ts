// The in-memory step of PBSM: rows go to every tile that their boxes meet, and each tile is swept.
import { type Box, intersection, PLANE } from '../geometry/box.js';
import { extentOf, FEW_BOXES, meets, type PairSink, sweep } from './sweep.js';

const ROWS_PER_TILE = 128;
const MAX_TILES_ALONG = 256;
/** A grid is coarsened until the rows are in no more tiles than this, on average. */
const MAX_REPLICATION = 2;
/** A crowded tile is tiled again, to this depth. */
const MAX_DEPTH = 4;

/** Reports each pair of rows whose boxes meet, once. */
export function joinTiles(
  words: Float64Array,
  left: Int32Array,
  right: Int32Array,
  report: PairSink,
  region = PLANE,
  depth = 0,
): void {
  const lefts = { words, offsets: left };
  const rights = { words, offsets: right };
  const rows = left.length + right.length;
  if (rows > 8 * ROWS_PER_TILE && Math.min(left.length, right.length) > FEW_BOXES && depth < MAX_DEPTH) {
    const shared = intersection(extentOf(lefts), extentOf(rights));
    if (shared.xmin > shared.xmax || shared.ymin > shared.ymax) return;

    for (
      let side = Math.min(Math.floor(Math.sqrt(rows / ROWS_PER_TILE)), MAX_TILES_ALONG);
      side > 1;
      side >>= 1
    ) {
      const grid = new Grid(words, shared, region, side);
      const leftEnds = grid.count(left, MAX_REPLICATION * rows);
      const rightEnds = leftEnds && grid.count(right, MAX_REPLICATION * rows - leftEnds[side * side]);
      if (!rightEnds) continue;
      joinGrid(words, grid, grid.assign(left, leftEnds), grid.assign(right, rightEnds), report, depth);
      return;
    }
  }
  sweep(lefts, rights, report);
}

/** Tile t has `rows[starts[t], starts[t + 1])`. */
interface Tiled {
  readonly starts: Int32Array;
  readonly rows: Int32Array;
}

function joinGrid(
  words: Float64Array,
  grid: Grid,
  left: Tiled,
  right: Tiled,
  report: PairSink,
  depth: number,
): void {
  let tile = 0;
  // A pair may share many tiles. It belongs to the one with the lower left corner of its boxes' overlap.
  const reportOnce: PairSink = (l, r) => {
    if (grid.tileAt(Math.max(words[l], words[r]), Math.max(words[l + 1], words[r + 1])) === tile)
      report(l, r);
  };
  for (; tile < left.starts.length - 1; tile++) {
    if (left.starts[tile] === left.starts[tile + 1] || right.starts[tile] === right.starts[tile + 1])
      continue;
    const lefts = left.rows.subarray(left.starts[tile], left.starts[tile + 1]);
    const rights = right.rows.subarray(right.starts[tile], right.starts[tile + 1]);
    joinTiles(words, lefts, rights, reportOnce, grid.box(tile), depth + 1);
  }
}

/** Equal tiles over the part of a region where both inputs have rows. The outer tiles reach to infinity. */
class Grid {
  readonly #words: Float64Array;
  readonly #shared: Box;
  readonly #side: number;
  readonly #xmin: number;
  readonly #ymin: number;
  readonly #width: number;
  readonly #height: number;

  constructor(words: Float64Array, shared: Box, region: Box, side: number) {
    const { xmin, ymin, xmax, ymax } = intersection(shared, region);
    this.#words = words;
    this.#shared = shared;
    this.#side = side;
    this.#xmin = xmin;
    this.#ymin = ymin;
    this.#width = Math.max((xmax - xmin) / side, Number.MIN_VALUE);
    this.#height = Math.max((ymax - ymin) / side, Number.MIN_VALUE);
  }

  tileAt(x: number, y: number): number {
    return this.#row(y) * this.#side + this.#column(x);
  }

  box(tile: number): Box {
    const xmin = this.#xmin + (tile % this.#side) * this.#width;
    const ymin = this.#ymin + Math.floor(tile / this.#side) * this.#height;
    return { xmin, ymin, xmax: xmin + this.#width, ymax: ymin + this.#height };
  }

  /** Where each tile's rows will end, and the total; or undefined if that exceeds the limit. */
  count(rows: Int32Array, limit: number): Int32Array | undefined {
    const ends = new Int32Array(this.#side ** 2 + 1);
    if (!this.#spread(rows, ends, undefined, limit)) return undefined;
    for (let tile = 1; tile < ends.length; tile++) ends[tile] += ends[tile - 1];
    return ends;
  }

  /** Fills each tile from its end, which turns the ends into starts. */
  assign(rows: Int32Array, ends: Int32Array): Tiled {
    const assigned = new Int32Array(ends[ends.length - 1]);
    this.#spread(rows, ends, assigned, Infinity);
    return { starts: ends, rows: assigned };
  }

  #spread(rows: Int32Array, ends: Int32Array, assigned: Int32Array | undefined, limit: number): boolean {
    const words = this.#words;
    let total = 0;
    for (let i = 0; i < rows.length && total <= limit; i++) {
      const at = rows[i];
      if (!meets(words, at, this.#shared)) continue;
      const firstColumn = this.#column(words[at]);
      const lastColumn = this.#column(words[at + 2]);
      const lastRow = this.#row(words[at + 3]);
      for (let row = this.#row(words[at + 1]); row <= lastRow; row++) {
        for (let column = firstColumn; column <= lastColumn; column++, total++) {
          const tile = row * this.#side + column;
          if (assigned) assigned[--ends[tile]] = at;
          else ends[tile]++;
        }
      }
    }
    return total <= limit;
  }

  #column(x: number): number {
    return this.#clamp((x - this.#xmin) / this.#width);
  }

  #row(y: number): number {
    return this.#clamp((y - this.#ymin) / this.#height);
  }

  #clamp(position: number): number {
    return position >= this.#side ? this.#side - 1 : position > 0 ? position | 0 : 0;
  }
}
