// The transform-space view join, after Lee, Han and Whang, "Adaptive Row Major Order: a Performance
// Optimization Method of the Transform-space View Join".
//
// Seen as a point (xmin, xmax, ymin, ymax), a box can only meet the boxes in its "spatial join window",
// and a page's window is searched by testing its box against the other tree. Neighbouring leaves have
// nearly the same window, so the order of the leaves decides how often a page is read again.
import type { PageBuffer } from './page-buffer.js';
import {
  hilbert,
  type PageOrder,
  type PlacedLeaf,
  placeOnGrid,
  rowMajor,
  stripOf,
  zOrder,
} from './page-order.js';
import { entriesIn, leavesIn, type Node, POINTER } from './paged-tree.js';
import { type PairSink, sweep } from './sweep.js';

const SAMPLED_ROWS = 4;

/** Reports the pointers of each pair of entries whose boxes meet. `report` may use the buffer. */
export function joinTrees(
  buffer: PageBuffer,
  left: Node,
  right: Node,
  order: PageOrder,
  report: PairSink,
): void {
  const { side, placed } = placeOnGrid(leavesIn(buffer, left, right));
  const strips = order === 'adaptive' ? chooseStrips(buffer, right, placed, side) : 1;
  const curve = order === 'z' ? zOrder : order === 'hilbert' ? hilbert : rowMajor(strips);
  const queue = placed
    .map(({ leaf, u, v }) => ({ leaf, position: curve(u, v, side) }))
    .sort((a, b) => a.position - b.position);

  for (const { leaf } of queue) {
    const window = leavesIn(buffer, right, leaf);
    if (window.length === 0) continue;
    const own = buffer.get(leaf.page).slice();
    for (const other of window) {
      const theirs = buffer.get(other.page);
      const pairs: number[] = [];
      sweep(entriesIn(own, other), entriesIn(theirs, leaf), (l, r) => {
        pairs.push(own[l + POINTER], theirs[r + POINTER]);
      });
      for (let i = 0; i < pairs.length; i += 2) report(pairs[i], pairs[i + 1]);
    }
  }
}

/**
 * The fewest strips for which a page is still in the buffer when the next row of its strip needs it.
 * In between, the join reads one row of the strip and those leaves' windows, which are measured on a few rows.
 */
function chooseStrips(buffer: PageBuffer, right: Node, placed: readonly PlacedLeaf[], side: number): number {
  const rows = Array.from({ length: SAMPLED_ROWS }, (_, i) =>
    Math.floor(((i + 0.5) * side) / SAMPLED_ROWS),
  ).map((row) =>
    placed.filter(({ v }) => v === row).map(({ leaf, u }) => ({ u, window: leavesIn(buffer, right, leaf) })),
  );
  const fits = (row: (typeof rows)[number], strips: number) =>
    Array.from({ length: strips }).every((_, strip) => {
      const members = row.filter(({ u }) => stripOf(u, side, strips) === strip);
      const windows = new Set(members.flatMap(({ window }) => window.map(({ page }) => page)));
      // Each search also reads a path or two of the upper levels.
      return members.length + windows.size + 2 * right.height + 2 <= buffer.capacity;
    });
  // Each strip reads its neighbours' edge pages again, so the narrowest worth having is two leaves wide.
  let strips = 1;
  while (2 * strips < side && !rows.every((row) => fits(row, strips))) strips += Math.ceil(strips / 8);
  return strips;
}
