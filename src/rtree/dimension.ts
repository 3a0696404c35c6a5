import { nextFloat } from './next-float.js';
import type { Axis, MosaicQuery, Range } from './query.js';

/** An axis together with the ranges on its column. A range on any other column is an axis of one cell. */
export class Dimension {
  readonly column: number;
  readonly edges: Float64Array;
  readonly cells: number;
  /** What one step along this dimension adds to a cell's id. */
  readonly stride: number;
  /** Values from `start` up to but excluding `end` count. No value reaches an `end` of NaN. */
  readonly start: number;
  readonly end: number;
  private readonly origin: number;
  private readonly cellsPerUnit: number;

  constructor({ column, edges }: Axis, stride: number, ranges: readonly Range[]) {
    this.column = column;
    this.edges = edges;
    this.cells = edges.length - 1;
    this.stride = stride;
    let start = edges[0];
    let end = edges[this.cells];
    for (const range of ranges) {
      if (range.column !== column) continue;
      start = Math.max(start, range.min);
      if (range.max < Infinity && !(range.max >= end)) end = nextFloat(range.max);
    }
    this.start = start;
    this.end = end;
    // The outermost edges may be infinite or cut short, so the inner ones give the better guess.
    const skip = this.cells > 2 ? 1 : 0;
    this.cellsPerUnit = (this.cells - 2 * skip) / (edges[this.cells - skip] - edges[skip]);
    this.origin = edges[skip] - skip / this.cellsPerUnit;
  }

  get isEmpty(): boolean {
    return this.cells < 1 || this.start >= this.end;
  }

  /** The cell of a value, or the nearest one. Arithmetic only guesses; the edges decide. */
  cellOf(value: number): number {
    const { edges, cells } = this;
    const guess = ((value - this.origin) * this.cellsPerUnit) | 0;
    if (guess >= 0 && guess < cells && value >= edges[guess] && value < edges[guess + 1]) return guess;
    return this.search(value);
  }

  private search(value: number): number {
    const { edges, cells } = this;
    if (value < edges[1]) return 0;
    let cell = 0;
    for (let size = cells; size > 1; size -= size >> 1) {
      cell += (size >> 1) & -(value >= edges[cell + (size >> 1)]);
    }
    return cell;
  }
}

const UNBOUNDED = Float64Array.of(-Infinity, NaN);

/** One dimension for each axis, in order, and then one for each other column that has a range. */
export function dimensionsOf({ axes, ranges }: Pick<MosaicQuery, 'axes' | 'ranges'>): Dimension[] {
  const dimensions: Dimension[] = [];
  let stride = 1;
  for (const axis of axes) {
    dimensions.push(new Dimension(axis, stride, ranges));
    stride *= axis.edges.length - 1;
  }
  for (const { column } of ranges) {
    if (dimensions.some((dimension) => dimension.column === column)) continue;
    dimensions.push(new Dimension({ column, edges: UNBOUNDED }, stride, ranges));
  }
  return dimensions;
}

export function countCells(dimensions: readonly Dimension[]): number {
  return dimensions.reduce((product, { cells }) => product * cells, 1);
}
