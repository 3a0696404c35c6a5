// The benchmarks use the demo's data: { name, country, population, lon, lat }.
export { type City, cities } from '../../src/cli/cities.js';
