/**
 * A repeatable stand-in for Math.random: a counter passed through MurmurHash3's finaliser.
 * A linear congruential generator would put points on a lattice, which flatters spatial indexes.
 */
export function seededRandom(seed: number): () => number {
  let counter = scramble(seed);
  return () => {
    counter = (counter + 0x9e3779b9) | 0;
    return scramble(counter) / 2 ** 32;
  };
}

function scramble(value: number): number {
  const a = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  const b = Math.imul(a ^ (a >>> 13), 0xc2b2ae35);
  return (b ^ (b >>> 16)) >>> 0;
}
