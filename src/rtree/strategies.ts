// The three ways to answer a mosaic in Hong, Bae and Lee, "Efficient Execution of Range Mosaic Queries".

import { addNodes, addPieces } from './accumulate.js';
import * as batch from './batch.js';
import { type CellTable, createCellTable } from './cell-table.js';
import { classifyNodes, createQueue, openNodes, type Queue, startAtRoot } from './classify-nodes.js';
import { countCells, type Dimension, dimensionsOf, isEmpty } from './dimension.js';
import { allocateCells, truncateCells } from './merge-cells.js';
import type { PackedTree } from './packed-tree.js';
import type { Cells, Measure, MosaicQuery, Steps, Strategy } from './query.js';
import { splitLeaves } from './split-leaves.js';

/** Batch entries, times the loops over each, that make about a millisecond of work. */
const WORK_PER_STEP = 100_000;

export const STRATEGIES: Record<Strategy, (tree: PackedTree, query: MosaicQuery) => Steps<Cells>> = {
  /** Multiple cell update: one traversal, which takes the aggregates of every node within a cell. */
  mcu: (tree, query) => new Traversal(tree, query.measures, true).run(dimensionsOf(query)),

  /** Range query and aggregation: one traversal, down to every row in the window. */
  rqa: (tree, query) => new Traversal(tree, query.measures, false).run(dimensionsOf(query)),

  /** Multiple range aggregate queries: a traversal for each cell. */
  *mraq(tree, query) {
    const { axes, ranges, measures } = query;
    const traversal = new Traversal(tree, measures, true);
    const cells = countCells(dimensionsOf(query));
    // A sparse grid has more cells than could ever be asked about, so its occupied ones are found first.
    const occupied = isSparse(tree, cells)
      ? yield* STRATEGIES.mcu(tree, { axes, ranges, measures: [] })
      : null;
    const candidates = occupied?.ids.length ?? cells;
    const result = allocateCells(candidates, measures);
    let nodesVisited = occupied?.nodesVisited ?? 0;
    let size = 0;
    for (let i = 0; i < candidates; i++) {
      const id = occupied?.ids[i] ?? i;
      const cell = yield* traversal.run(dimensionsOf({ axes: axesOfCell(axes, id), ranges }));
      nodesVisited += cell.nodesVisited;
      if (cell.ids.length === 0) continue;
      result.ids[size] = id;
      result.counts[size] = cell.counts[0];
      for (let m = 0; m < measures.length; m++) result.measures[m][size] = cell.measures[m][0];
      size++;
    }
    return { ...truncateCells(result, size), nodesVisited };
  },
};

/** Whether MRAQ would spend most of its traversals on empty cells. */
export function isSparse(tree: PackedTree, cells: number): boolean {
  return cells > Math.max(256, tree.rows[tree.nodes - 1]);
}

function axesOfCell(axes: MosaicQuery['axes'], id: number): MosaicQuery['axes'] {
  let rest = id;
  return axes.map(({ column, edges }) => {
    const cell = rest % (edges.length - 1);
    rest = (rest - cell) / (edges.length - 1);
    return { column, edges: edges.subarray(cell, cell + 2) };
  });
}

/** The paper's Algorithm 1, with a short queue for each level and the lowest served first. */
class Traversal {
  private readonly tree: PackedTree;
  private readonly measures: readonly Measure[];
  private readonly useAggregates: boolean;
  private readonly queues: Queue[];
  private work = 0;

  constructor(tree: PackedTree, measures: readonly Measure[], useAggregates: boolean) {
    this.tree = tree;
    this.measures = measures;
    this.useAggregates = useAggregates;
    const { levels } = tree;
    this.queues = levels
      .slice(1)
      .map((end, level) => createQueue(Math.min(batch.BATCH, end - levels[level])));
  }

  *run(dimensions: readonly Dimension[]): Steps<Cells> {
    const { tree, queues, measures } = this;
    const loops = 1 + dimensions.length + measures.length;
    if (this.isDue(100 * loops)) yield;
    if (dimensions.some(isEmpty)) return allocateCells(0, measures);
    const table = createCellTable(countCells(dimensions), tree.columns[0].length, measures);
    const top = queues.length - 1;

    yield* table.makeRoom() ?? [];
    this.visit(dimensions, startAtRoot(tree), queues[top], table);
    let nodesVisited = 1;

    for (let level = top; level <= top; ) {
      const queue = queues[level];
      if (queue.head === queue.tail) {
        level++;
        continue;
      }
      const room = table.makeRoom();
      if (room) yield* room;
      let size: number;
      if (level === 0) {
        size = this.scan(dimensions, queue, table);
      } else {
        size = openNodes(tree, level, queue);
        nodesVisited += this.visit(dimensions, size, queues[--level], table);
      }
      if (this.isDue(size * loops)) yield;
    }
    return { ...(yield* table.finish()), nodesVisited };
  }

  /** Takes the aggregates of the batch's included nodes, queues the overlapping ones and counts those. */
  private visit(dimensions: readonly Dimension[], size: number, queue: Queue, table: CellTable): number {
    queue.head = queue.tail = 0;
    const included = classifyNodes(this.tree, dimensions, this.useAggregates, size, queue);
    table.assignSlots(included);
    addNodes(this.tree, this.measures, included, table.totals);
    return queue.tail;
  }

  /** Adds the rows of all queued leaves, and returns how many pieces they made. */
  private scan(dimensions: readonly Dimension[], queue: Queue, table: CellTable): number {
    const pieces = splitLeaves(this.tree, dimensions, queue);
    queue.head = queue.tail;
    table.assignSlots(pieces);
    addPieces(this.tree, this.measures, queue.tail, pieces, table.totals);
    return pieces;
  }

  private isDue(work: number): boolean {
    this.work += work;
    if (this.work < WORK_PER_STEP) return false;
    this.work = 0;
    return true;
  }
}
