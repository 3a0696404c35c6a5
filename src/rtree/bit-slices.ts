// Tells which rows of a leaf lie beyond a grid line, nearly always without reading them.
//
// Each key value has a code: its position within the leaf's box, in BITS bits. The codes are stored
// transposed, one mask for each bit, so a few word operations compare all 32 with the code of a line
// (Li and Patel, "BitWeaving"). Coding never reverses an order, so only a row whose code equals the
// line's is in doubt, and its real value settles that.

import { firstRow, type PackedTree } from './packed-tree.js';
import { prefetchRows, prefetchWords } from './prefetch.js';

const BITS = 12;
const MAX_CODE = 2 ** BITS - 1;
/** BITS itself stays private because V8 does not fold exported constants. */
export const SLICES_PER_LEAF = BITS;

const words = new Int32Array(16);

/** For min <= value <= max. An empty or infinite extent gives every value code 0, leaving all in doubt. */
function encode(value: number, min: number, max: number): number {
  return (((value - min) / (max - min)) * MAX_CODE) | 0;
}

/** Codes a leaf's values of one key by the leaf's present box. */
export function sliceLeaf(tree: PackedTree, key: number, leaf: number): void {
  const { bounds, slices } = tree;
  const values = tree.columns[key];
  const min = bounds[2 * (key * tree.nodes + leaf)];
  const max = bounds[2 * (key * tree.nodes + leaf) + 1];
  const start = leaf * tree.leafSize;
  const size = Math.min(tree.leafSize, values.length - start);
  for (let i = 0; i < 16; i++) {
    const low = i < size ? encode(values[start + i], min, max) : 0;
    const high = i + 16 < size ? encode(values[start + i + 16], min, max) : 0;
    words[i] = (low & MAX_CODE) | (high << 16);
  }
  transposeHalves();
  const at = (key * tree.live.length + leaf) * BITS;
  for (let i = 0; i < BITS; i++) slices[at + i] = words[BITS - 1 - i];
}

/** Transposes the two 16 x 16 bit matrices in the halves of `words`, by swapping ever smaller blocks. */
function transposeHalves(): void {
  for (let block = 8, mask = 0x00ff00ff; block > 0; block >>= 1, mask ^= mask << block) {
    for (let i = 0; i < 16; i = (i + block + 1) & ~block) {
      const swapped = ((words[i] >> block) ^ words[i + block]) & mask;
      words[i] ^= swapped << block;
      words[i + block] ^= swapped;
    }
  }
}

/**
 * For each leaf and a line that crosses its box, finds the rows with a value of at least the line's.
 * Removed and NULL rows may be among them.
 */
export function findRowsBeyond(
  tree: PackedTree,
  column: number,
  leaves: Int32Array,
  lines: Float64Array,
  count: number,
  result: Int32Array,
): void {
  if (column >= tree.keys) {
    prefetchRows(tree.columns[column], tree.leafSize, leaves, count);
    for (let i = 0; i < count; i++) result[i] = compareRows(tree, column, leaves[i], ~0, lines[i]);
    return;
  }
  const { bounds, slices } = tree;
  const firstBox = column * tree.nodes;
  const firstSlice = column * tree.live.length * BITS;
  prefetchWords(slices, firstSlice, BITS, leaves, count);
  for (let i = 0; i < count; i++) {
    const box = (firstBox + leaves[i]) << 1;
    result[i] = encode(lines[i], bounds[box], bounds[box | 1]);
  }
  for (let i = 0; i < count; i++) {
    let code = result[i] << (32 - BITS);
    let at = (firstSlice + leaves[i] * BITS) | 0;
    let beyond = 0;
    let inDoubt = ~0;
    // Highest bit first, four at a time. Where a row first differs from the line, its own bit decides.
    for (let bits = 0; bits < BITS && inDoubt !== 0; bits += 4, code <<= 4, at = (at + 4) | 0) {
      const a = slices[at];
      const b = slices[at | 1];
      const c = slices[at | 2];
      const d = slices[at | 3];
      const afterA = inDoubt & ~(a ^ (code >> 31));
      const afterB = afterA & ~(b ^ ((code << 1) >> 31));
      const afterC = afterB & ~(c ^ ((code << 2) >> 31));
      const afterD = afterC & ~(d ^ ((code << 3) >> 31));
      beyond |= ((inDoubt ^ afterA) & a) | ((afterA ^ afterB) & b);
      beyond |= ((afterB ^ afterC) & c) | ((afterC ^ afterD) & d);
      inDoubt = afterD;
    }
    result[i] = inDoubt === 0 ? beyond : beyond | compareRows(tree, column, leaves[i], inDoubt, lines[i]);
  }
}

function compareRows(tree: PackedTree, column: number, leaf: number, mask: number, line: number): number {
  const values = tree.columns[column];
  const start = leaf * tree.leafSize;
  let beyond = 0;
  for (let rest = mask & tree.live[leaf]; rest !== 0; rest &= rest - 1) {
    beyond |= +(values[start + firstRow(rest)] >= line) << firstRow(rest);
  }
  return beyond;
}
