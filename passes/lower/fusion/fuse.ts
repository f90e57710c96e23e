import type { Graph } from '../../../ir/graph.ts';
import type { Target } from '../../../ir/target.ts';
import type { Work } from '../../work.ts';
import { formKernels } from './kernels.ts';
import { mergeGroups } from './merge.ts';
import { orderGroups } from './order.ts';
import { findComputedEarly } from './slopes.ts';

/** Rewrites a lowered graph as few kernels, in the order that they should run. */
export function fuse(graph: Graph, target: Target): Work<Graph> {
  return formKernels(graph, target, {
    computedEarly: findComputedEarly,
    *arrange(context) {
      yield* mergeGroups(context);
      return orderGroups(context);
    },
  });
}
