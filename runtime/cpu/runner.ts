import type { Eventually } from '../backend.ts';
import type { RunPlan } from './plan.ts';

/** `addresses` has one for each slot. Each dispatch adds its time to `milliseconds`, if given. */
export type PlanRun = (addresses: Float64Array, milliseconds?: Float64Array) => Eventually<void>;

/** A program's kernels, loaded. */
export interface Runner {
  prepare(plan: RunPlan): PlanRun;
  dispose(): void;
}
