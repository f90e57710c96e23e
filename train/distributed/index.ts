export type { ReduceOp } from './collectives.ts';
export { initDistributed } from './init.ts';
export type { World } from './world.ts';
