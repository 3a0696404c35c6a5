export type EdgeType = 'double precision' | 'numeric' | 'timestamp' | 'timestamptz';

/** The types that a dimension may have, each with the type of its edges. */
export const EDGE_TYPES = {
  smallint: 'double precision',
  integer: 'double precision',
  real: 'double precision',
  'double precision': 'double precision',
  bigint: 'numeric',
  numeric: 'numeric',
  date: 'timestamp',
  timestamp: 'timestamp',
  timestamptz: 'timestamptz',
} as const satisfies Record<string, EdgeType>;

export type DimensionType = keyof typeof EDGE_TYPES;

export function isDimensionType(type: string | undefined): type is DimensionType {
  return type !== undefined && Object.hasOwn(EDGE_TYPES, type);
}

export function isTime(type: DimensionType): boolean {
  return EDGE_TYPES[type].startsWith('timestamp');
}

export function isFloat(type: string | undefined): boolean {
  return type === 'real' || type === 'double precision';
}
