const float = new Float64Array(1);
const bits = new BigInt64Array(float.buffer);

/** The least float64 above a value, or NaN if there is none. It turns closed bounds into open ones. */
export function nextFloat(value: number): number {
  if (value === 0) return Number.MIN_VALUE;
  if (!(value < Infinity)) return NaN;
  float[0] = value;
  bits[0] += value > 0 ? 1n : -1n;
  return float[0];
}
