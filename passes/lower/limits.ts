/** Rows of a contraction that one pooling window may span: they must fit in a register tile. */
export const maxPooledRows = 9;

/** Bounds the time to compile one kernel, and the depth that code generation recurses to. */
export const maxKernelNodes = 256;

/** Reductions in one kernel that each wait for the one before. */
export const maxReductionStages = 4;
