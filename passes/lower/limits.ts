import type { Graph } from '../../ir/graph.ts';
import { inputAxesOf } from '../../ir/named.ts';
import type { Target } from '../../ir/target.ts';

/** Rows of a contraction that one pooling window may span: they must fit in a register tile. */
export const maxPooledRows = 9;

/** Bounds the time to compile one kernel, and the depth that code generation recurses to. */
export const maxKernelNodes = 256;

/** Reductions in one kernel that each wait for the one before. */
export const maxReductionStages = 4;

/** The tensors that one kernel may take. The lengths of named axes take a binding too. */
export function buffersFor(graph: Graph, { maxBindings }: Target): number {
  return inputAxesOf(graph).length > 0 ? maxBindings - 1 : maxBindings;
}
