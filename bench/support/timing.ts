import { quantile } from 'd3';

/** Runs `work` once; returns what it gave and the milliseconds that it took. */
export async function time<T>(work: () => T | Promise<T>): Promise<{ ms: number; result: T }> {
  const start = performance.now();
  const result = await work();
  return { ms: performance.now() - start, result };
}

/** `percent` runs from 0 to 100. */
export function percentile(values: Iterable<number>, percent: number): number {
  return quantile(values, percent / 100) ?? Number.NaN;
}

export function median(values: Iterable<number>): number {
  return percentile(values, 50);
}
