// How a dimension appears in rewritten SQL. A row's bucket is its cell's number from 1, as
// width_bucket counts, and the bucket's edges are looked up in an array.
import { type DimensionType, EDGE_TYPES } from './dimension-types.js';
import type { KnownGrid } from './known-grid.js';
import { type Fragment, literal, type Sql, sql } from './sql.js';
import type { Accessor, Dimension, MosaicSelect } from './statement.js';

/** A dimension's type, with its grid if that is known before the statement runs. */
export interface Axis {
  readonly type: DimensionType;
  readonly grid?: LiteralGrid;
}

/** A `KnownGrid` of any edge type, with the edges as input text. */
export interface LiteralGrid extends Omit<KnownGrid, 'edges'> {
  readonly edges: readonly (number | string)[];
}

export function relationName(select: MosaicSelect): string {
  return `mosaic_${select.id}`;
}

export function bucketName(index: number): string {
  return `mosaic_bucket_${index + 1}`;
}

export function arraySql(values: readonly (number | string)[], type: string): string {
  return `${literal(`{${values.join(',')}}`)}::${type}[]`;
}

export class AxisSql {
  /** The common table that holds the grid, when it is not known. */
  readonly table: string;
  /** The bucket of the cell or row at hand. */
  readonly bucket: string;
  readonly dimension: Dimension;

  constructor(
    select: MosaicSelect,
    readonly index: number,
    readonly axis: Axis,
  ) {
    this.table = `${relationName(select)}_grid_${index + 1}`;
    this.bucket = `${relationName(select)}.${bucketName(index)}`;
    this.dimension = select.dimensions[index];
  }

  get cells(): string {
    const { grid } = this.axis;
    return grid
      ? String(Math.max(grid.edges.length - 1, 0))
      : this.#ask('greatest(cardinality(edges) - 1, 0)');
  }

  accessor(part: Accessor['part']): string {
    const { grid } = this.axis;
    if (part !== 'cell') {
      const edges = grid ? `(${this.#array(grid.edges)})` : this.#ask('edges');
      return `(${edges}[${this.bucket}${part === 'end' ? ' + 1' : ''}])`;
    }
    if (this.dimension.grid.kind !== 'every') return `(${this.bucket} - 1)`;
    return `(${this.bucket} - 1 + ${grid ? `'${grid.first}'::bigint` : this.#ask('first')})`;
  }

  /** Among the cells' starts, so that a closed end falls in the last cell. */
  bucketOf(value: Fragment): Sql {
    const { grid } = this.axis;
    const starts = grid ? this.#array(grid.edges.slice(0, -1)) : this.#ask('edges[:cardinality(edges) - 1]');
    return sql`width_bucket(${this.#widen(value)}, ${starts})`;
  }

  /** Keeps the rows that lie in some cell. Undefined when WHERE sees to that already. */
  filter(value: Fragment): Fragment | undefined {
    const { grid } = this.axis;
    const wide = this.#widen(value);
    if (grid) {
      if (grid.edges.length === 0) return 'false';
      if (this.dimension.grid.kind !== 'edges') return undefined;
      return sql`${wide} >= '${grid.edges[0]}' AND ${wide} ${grid.closed ? '<=' : '<'} '${grid.edges[grid.edges.length - 1]}'`;
    }
    // The first condition checks the grid even if there are no rows. The CASE keeps the planner from
    // guessing that a range of unknown values holds one row in 200.
    const end = this.#ask('edges[cardinality(edges)]');
    return sql`${this.#ask('true')} AND CASE WHEN ${wide} >= ${this.#ask('edges[1]')}
    THEN ${wide} < ${end} OR ${wide} = ${this.#ask('CASE WHEN closed THEN edges[cardinality(edges)] END')} END`;
  }

  #widen(value: Fragment): Sql {
    const edge = EDGE_TYPES[this.axis.type];
    return edge === this.axis.type ? sql`(${value})` : sql`(${value})::${edge}`;
  }

  #array(values: LiteralGrid['edges']): string {
    return arraySql(values, EDGE_TYPES[this.axis.type]);
  }

  #ask(expression: string): string {
    return `(SELECT ${expression} FROM ${this.table})`;
  }
}
