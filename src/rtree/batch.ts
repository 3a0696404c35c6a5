// A traversal works on a batch of nodes at a time, one short loop for each dimension and measure.
// The loops then fit any shape of query, hardly branch, and wait for many cache misses at once.
//
// All queries share these arrays, so nothing may be left in them across a yield. Being constants,
// they also compile to faster code than arrays that are passed around.

import { MAX_LEAF_SIZE } from './packed-tree.js';

/** The most nodes in a batch. */
export const BATCH = 256;
/** The most entries in a batch: every leaf may fall apart into single rows. */
export const MAX_ENTRIES = BATCH * MAX_LEAF_SIZE;

/** For each entry, its node. */
export const nodes = new Int32Array(MAX_ENTRIES);
/** For each entry, the id of its cell. */
export const ids = new Float64Array(MAX_ENTRIES);
/** For each entry that is a piece of a leaf, its rows. */
export const masks = new Int32Array(MAX_ENTRIES);
