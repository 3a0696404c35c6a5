export { MosaicPool, type MosaicPoolConfig } from './mosaic-pool.js';
