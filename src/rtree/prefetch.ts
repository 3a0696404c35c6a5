// JavaScript has no prefetch instruction, but a loop that does nothing except read has dozens of cache
// misses under way at once. The loop that does the work would wait for them one after another.

/** Takes what was read, or the compiler would drop the reads. */
const sink = new Float64Array(1);

/** Reads a value from each cache line that some leaves' rows occupy in a column. */
export function prefetchRows(
  values: Float64Array,
  leafSize: number,
  leaves: Int32Array,
  count: number,
): void {
  let sum = 0;
  for (let i = 0; i < count; i++) {
    const at = leaves[i] * leafSize;
    if (at + 31 >= values.length) continue;
    sum += values[at] + values[at + 8] + values[at + 16] + values[at + 24] + values[at + 31];
  }
  sink[0] = sum;
}

/** Reads both ends of some records of `length` words, the first of which lies at `base`. */
export function prefetchWords(
  words: Int32Array,
  base: number,
  length: number,
  records: Int32Array,
  count: number,
): void {
  let sum = 0;
  for (let i = 0; i < count; i++) {
    const at = base + records[i] * length;
    sum ^= words[at] ^ words[at + length - 1];
  }
  sink[0] = sum;
}

/** Reads the boxes of some nodes. Siblings are adjacent, so every other one will do. */
export function prefetchBoxes(bounds: Float64Array, base: number, nodes: Int32Array, count: number): void {
  let sum = 0;
  for (let i = 0; i + 3 < count; i += 4)
    sum += bounds[(base + nodes[i]) << 1] + bounds[(base + nodes[i + 3]) << 1];
  sink[0] = sum;
}
