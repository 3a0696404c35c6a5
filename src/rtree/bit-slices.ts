// Tells which rows of a leaf lie beyond a grid line, nearly always without reading them.
//
// Each key value has a code: its position within the leaf's box, in BITS bits. The codes are stored
// transposed, one mask for each bit, so a few word operations compare all 32 with the code of a line
// (Li and Patel, "BitWeaving"). Coding never reverses an order, so only a row whose code equals the
// line's is in doubt, and its real value settles that.

import { firstRow, MAX_LEAF_SIZE, type PackedTree } from './packed-tree.js';

export const BITS = 12;

const codes = new Int32Array(MAX_LEAF_SIZE);

/** For min <= value <= max. An empty or infinite extent gives every value code 0, leaving all in doubt. */
function encode(value: number, min: number, max: number): number {
  return (((value - min) / (max - min)) * (2 ** BITS - 1)) | 0;
}

/** Codes a leaf's values of one key by the leaf's present box. */
export function sliceLeaf(tree: PackedTree, key: number, leaf: number): void {
  const { bounds, slices } = tree;
  const values = tree.columns[key];
  const min = bounds[2 * (key * tree.nodes + leaf)];
  const max = bounds[2 * (key * tree.nodes + leaf) + 1];
  const start = leaf * tree.leafSize;
  const size = Math.min(tree.leafSize, values.length - start);
  for (let i = 0; i < size; i++) codes[i] = encode(values[start + i], min, max);

  const at = (key * tree.live.length + leaf) * BITS;
  for (let bit = 0; bit < BITS; bit++) {
    let slice = 0;
    for (let i = 0; i < size; i++) slice |= ((codes[i] >> bit) & 1) << i;
    slices[at + bit] = slice;
  }
}

/** The rows of `mask`, none of them NULL, whose value is at least `line`, which must cross the leaf's box. */
export function rowsFrom(tree: PackedTree, column: number, leaf: number, mask: number, line: number): number {
  let beyond = 0;
  let inDoubt = mask;
  if (column < tree.keys) {
    const { bounds, slices } = tree;
    const box = 2 * (column * tree.nodes + leaf);
    const code = encode(line, bounds[box], bounds[box + 1]);
    const at = (column * tree.live.length + leaf) * BITS;
    for (let bit = BITS - 1; bit >= 0; bit--) {
      const slice = slices[at + bit];
      const differing = inDoubt & (slice ^ -((code >> bit) & 1));
      beyond |= differing & slice;
      inDoubt ^= differing;
    }
  }
  for (; inDoubt !== 0; inDoubt &= inDoubt - 1) {
    const row = firstRow(inDoubt);
    beyond |= +(tree.columns[column][leaf * tree.leafSize + row] >= line) << row;
  }
  return beyond;
}
