// Quickselect over the rows of a column store, in place. NULL sorts last.

import { nextFloat } from './next-float.js';

const BLOCK = 256;
const strayLeft = new Int32Array(BLOCK);
const strayRight = new Int32Array(BLOCK);
const sample = new Float64Array(1024);

/**
 * Rearranges rows [start, end) so that none before `rank` is greater than any from `rank` on.
 * Rows are compared on column `key`, ties on the other keys and then on the further columns, so that
 * even among a million rows with equal keys a given row has one place to be.
 */
export function selectRows(
  columns: readonly Float64Array[],
  keys: number,
  key: number,
  start: number,
  end: number,
  rank: number,
): void {
  let turn = 0;
  while (start < rank && rank < end && turn < columns.length) {
    const values = columns[turn < keys ? (key + turn) % keys : turn];
    const pivot = choosePivot(values, start, end, rank);
    let middle = Number.isNaN(pivot) ? end : partition(columns, values, start, end, pivot);
    if (middle === end) {
      // The pivot is the greatest value, so set its equals apart instead.
      middle = partition(columns, values, start, end, Number.isNaN(pivot) ? Infinity : -nextFloat(-pivot));
      if (middle <= rank) turn++;
    }
    if (middle <= rank) start = middle;
    else end = middle;
  }
}

/** The i-th of a sequence of rows that covers [start, end) evenly, in step with no pattern in the data. */
export function sampleRow(start: number, end: number, i: number): number {
  const goldenRatio = 0x9e3779b9;
  return start + (((Math.imul(i + start + end, goldenRatio) >>> 0) * 2 ** -32 * (end - start)) | 0);
}

function choosePivot(values: Float64Array, start: number, end: number, rank: number): number {
  const rows = end - start;
  if (rows < 512) {
    const a = values[sampleRow(start, end, 0)];
    const b = values[sampleRow(start, end, 1)];
    const c = values[sampleRow(start, end, 2)];
    return a < b === b < c ? b : a < b === a < c ? c : a;
  }
  const size = Math.min(sample.length, Math.sqrt(rows) >> 1);
  for (let i = 0; i < size; i++) sample[i] = values[sampleRow(start, end, i)];
  // Aim a little towards the middle, so that the rank falls in the smaller part (Floyd and Rivest).
  const share = (rank - start) / rows;
  return sample.subarray(0, size).sort()[Math.floor(share * size + (0.5 - share) * Math.sqrt(size))];
}

/**
 * Moves the rows with a value up to `bound` to the front and returns where the others begin.
 * Comparisons are added up rather than branched on, since no processor can predict them
 * (Edelkamp and Weiss, "BlockQuicksort").
 */
function partition(
  columns: readonly Float64Array[],
  values: Float64Array,
  start: number,
  end: number,
  bound: number,
): number {
  let middle = start;
  for (let row = start; row < end; row++) middle = (middle + +(values[row] <= bound)) | 0;

  for (let left = start, right = middle; left < middle && right < end; ) {
    let strays = 0;
    for (; left < middle && strays < BLOCK; left++) {
      strayLeft[strays] = left;
      strays += +(values[left] <= bound) ^ 1;
    }
    for (let found = 0; found < strays; right++) {
      strayRight[found] = right;
      found += +(values[right] <= bound);
    }
    for (let c = 0; c < columns.length; c++) {
      const column = columns[c];
      for (let i = 0; i < strays; i++) {
        const a = strayLeft[i];
        const b = strayRight[i];
        const value = column[a];
        column[a] = column[b];
        column[b] = value;
      }
    }
  }
  return middle;
}
