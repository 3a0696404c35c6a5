/** The exact number `units / 10^scale`, as PostgreSQL's numeric holds it. The scale is never negative. */
export interface Decimal {
  readonly units: bigint;
  readonly scale: number;
}

const SYNTAX = /^([+-]?)(\d*)\.?(\d*)(?:e([+-]?\d{1,4}))?$/i;

/** Undefined for anything but a finite decimal number. */
export function parseDecimal(text: string): Decimal | undefined {
  const [, sign, whole = '', fraction = '', exponent = '0'] = SYNTAX.exec(text) ?? [];
  if (whole + fraction === '') return undefined;
  const units = BigInt(sign + whole + fraction);
  const scale = fraction.length - Number(exponent);
  return scale < 0 ? { units: units * power(-scale), scale: 0 } : { units, scale };
}

/** The shortest decimal that rounds to a finite float. */
export function decimalOf(value: number): Decimal {
  return parseDecimal(String(value)) as Decimal;
}

export function formatDecimal({ units, scale }: Decimal): string {
  if (scale === 0) return String(units);
  const digits = String(units < 0n ? -units : units).padStart(scale + 1, '0');
  return `${units < 0n ? '-' : ''}${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}

/** The nearest float. */
export function toFloat({ units, scale }: Decimal): number {
  return Number(`${units}e-${scale}`);
}

export function power(exponent: number): bigint {
  return 10n ** BigInt(exponent);
}

/** `value * 10^scale`, rounded down if that is no integer. */
export function unitsAt(value: Decimal, scale: number): bigint {
  if (scale === value.scale) return value.units;
  if (scale > value.scale) return value.units * power(scale - value.scale);
  return floorDivide(value.units, power(value.scale - scale));
}

export function floorDivide(dividend: bigint, positiveDivisor: bigint): bigint {
  const quotient = dividend / positiveDivisor;
  return dividend % positiveDivisor < 0n ? quotient - 1n : quotient;
}

export function add(a: Decimal, b: Decimal): Decimal {
  const scale = Math.max(a.scale, b.scale);
  return { units: unitsAt(a, scale) + unitsAt(b, scale), scale };
}

export function compare(a: Decimal, b: Decimal): number {
  const scale = Math.max(a.scale, b.scale);
  const difference = unitsAt(a, scale) - unitsAt(b, scale);
  return difference < 0n ? -1 : difference > 0n ? 1 : 0;
}
