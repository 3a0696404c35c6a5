// The SQL path: asks the caller's connection what the rewrite must know, and rewrites.
import type { Axis } from '../../dialect/axis.js';
import { type DimensionType, EDGE_TYPES, isDimensionType } from '../../dialect/dimension-types.js';
import type { Editor } from '../../dialect/editor.js';
import { knownGrid } from '../../dialect/known-grid.js';
import { outputTrees } from '../../dialect/mosaic-select.js';
import { isMergeable, MERGEABLE, readOutputs } from '../../dialect/outputs.js';
import type { CatalogFacts } from '../../dialect/rewrite.js';
import type { Shards } from '../../dialect/shards.js';
import { literal } from '../../dialect/sql.js';
import type { MosaicSelect } from '../../dialect/statement.js';
import { calledFunctions, type Expression, qualifiedName, some } from '../../dialect/syntax-tree.js';
import { typeProbe } from '../../dialect/type-probe.js';
import { SqlState } from '../../error.js';
import { type ScalarType, TEXT_OID, typeWithOid } from '../../postgres/types.js';
import type { QueryContext } from './context.js';

/** `editor` has stand-ins for whatever else of ours the mosaic's FROM and surroundings hold. */
export async function dimensionTypes(
  context: QueryContext,
  editor: Editor,
  select: MosaicSelect,
): Promise<DimensionType[]> {
  const { source } = context.query;
  return (await typesOf(context, editor, select, select.dimensions)).map((type, i) => {
    if (isDimensionType(type)) return type;
    const { span } = select.dimensions[i];
    throw source.error(
      SqlState.datatypeMismatch,
      span.start,
      `the dimension ${source.copy(span).text} is not a number, a date or a timestamp`,
      'Cast it, as in (x::float8)(10), or put it in GROUP BY. Of a point, use p[0] or ST_X(geom).',
    );
  });
}

export async function gatherFacts(
  context: QueryContext,
  editor: Editor,
  select: MosaicSelect,
  types: readonly DimensionType[],
): Promise<CatalogFacts> {
  const axes = types.map((type, i): Axis => {
    const hasFloatEdges = EDGE_TYPES[type] === 'double precision';
    return {
      type,
      grid: hasFloatEdges ? knownGrid(editor.source, select.dimensions[i], context.known) : undefined,
    };
  });
  const { local, aggregateNames, partitions } = await inspect(context, select);
  const facts = { axes, local, aggregateNames };
  // A view must not list partitions: they come and go.
  if (!partitions || context.query.stored) return facts;

  const { aggregates, complete } = readOutputs(editor.source, select, aggregateNames);
  const schemaQualified = some(
    select.node,
    (node) => 'ColumnRef' in node && (node.ColumnRef.fields?.length ?? 0) > 2,
  );
  const accessed = some(
    aggregates.map(({ node }) => node),
    (node) => select.accessors.some((accessor) => accessor.node === node),
  );
  if (!complete || schemaQualified || accessed || !aggregates.every(isMergeable)) return facts;
  return {
    ...facts,
    shards: { ...partitions, aggregateTypes: await typesOf(context, editor, select, aggregates) },
  };
}

async function typesOf(
  { caller, parameters, query }: QueryContext,
  outer: Editor,
  select: MosaicSelect,
  expressions: readonly Expression[],
): Promise<(ScalarType | undefined)[]> {
  const { source, span, declaredTypes } = query;
  const editor = outer.branch();
  const used = new Set<number>();
  for (let i = span.start; i < span.end; i++) {
    const number = /^\$\d+$/.test(source.word(i)) ? Number(source.word(i).slice(1)) : 0;
    if (number === 0) continue;
    const declared = declaredTypes[number - 1];
    editor.replace({ start: i, end: i + 1 }, () => {
      used.add(number);
      return declared ? `($${number}::${source.copy(declared).text})` : source.copy({ start: i, end: i + 1 });
    });
  }
  const probe = typeProbe(editor, select, expressions);
  // PostgreSQL wants a type for each parameter below the highest, even if the probe leaves it out.
  const highest = Math.min(Math.max(0, ...used), 0xffff);
  const types = Array.from({ length: highest }, (_, i) =>
    used.has(i + 1) ? (parameters.types[i] ?? 0) : TEXT_OID,
  );
  const { columns } = await caller.describe(probe, types);
  return columns.map(({ type }) => typeWithOid(type));
}

interface Inspection {
  readonly local: boolean;
  readonly aggregateNames: ReadonlySet<string>;
  /** Set when some are foreign, and reading each by itself is the same for the caller as reading the parent. */
  readonly partitions?: Omit<Shards, 'aggregateTypes'>;
}

async function inspect({ caller }: QueryContext, select: MosaicSelect): Promise<Inspection> {
  const { table } = select;
  const accessors = new Set(select.accessors.map(({ node }) => node));
  const called = calledFunctions(outputTrees(select.node), accessors).filter((name) => !MERGEABLE.has(name));
  if (!table && called.length === 0) return { local: true, aggregateNames: MERGEABLE };
  const [[aggregates, parent, remote, partitions]] = await caller.query(`
    SELECT
      (SELECT json_agg(proname) FROM pg_proc WHERE prokind = 'a' AND proname = ANY (ARRAY[${called.map(literal)}]::name[])),
      root.oid,
      root.relkind = 'f' OR leaves.remote OR EXISTS (SELECT FROM pg_extension WHERE extname = 'citus'),
      CASE WHEN leaves.remote AND leaves.readable AND NOT row_security_active(root.oid) THEN leaves.list END
    FROM to_regclass(${table ? literal(qualifiedName(table)) : 'NULL'}) AS relation
    LEFT JOIN pg_class AS root ON root.oid = relation,
    LATERAL (
      SELECT bool_or(relkind = 'f') AS remote,
        bool_and(has_table_privilege(oid, 'SELECT') AND has_schema_privilege(relnamespace, 'USAGE')
          AND NOT row_security_active(oid)) AS readable,
        json_agg(json_build_object('oid', oid::bigint, 'name', format('%s.%I', relnamespace::regnamespace, relname))
          ORDER BY oid) AS list
      FROM pg_partition_tree(CASE WHEN root.relkind = 'p' THEN relation END) JOIN pg_class ON oid = relid
      WHERE isleaf) AS leaves`);
  const separable = partitions && table?.inh && !table.alias?.colnames;
  return {
    local: remote !== 't',
    aggregateNames: new Set([...MERGEABLE, ...JSON.parse(aggregates ?? '[]')]),
    partitions: separable ? { parent: Number(parent), partitions: JSON.parse(partitions) } : undefined,
  };
}
