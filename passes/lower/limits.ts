import { isGpu, type Target } from '../../ir/target.ts';

/** Rows of a contraction that one pooling window may span: they must fit in a register tile. */
export const maxPooledRows = 9;

/** Bounds the time to compile one kernel, and the depth that code generation recurses to. */
export const maxKernelNodes = 256;

/** Reductions in one kernel that each wait for the one before. */
export const maxReductionStages = 4;

/**
 * The longest loop in one GPU invocation. llvmpipe silently stops an invocation after 65,535
 * iterations in all, and a kernel may loop once for each stage of reductions and once more to store.
 */
export const maxGpuLoop = 8192;

/** Buffers that one kernel may take. */
export function maxBuffers(target: Target): number {
  return isGpu(target) ? target.maxBindings : 32;
}
