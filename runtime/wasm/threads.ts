// For browsers, package.json puts threads-on-demand.ts in the place of this file.
export { WorkerPool } from './pool.ts';
