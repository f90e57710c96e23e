import type { Graph } from '../../ir/graph.ts';
import type { Target } from '../../ir/target.ts';
import { eliminateCommon } from '../common.ts';
import { eliminateDead } from '../dead.ts';
import { optimise } from '../optimise.ts';
import { simplify } from '../simplify.ts';
import { lowerControl } from './control.ts';
import { fuse } from './fusion/fuse.ts';
import { lowerIndexing } from './indexing.ts';
import { assignLayouts } from './layout.ts';
import { expandNarrowContractions, lowerMatmul } from './matmul.ts';
import { sharePadding } from './padding.ts';
import { expandMaxPool, poolInsideContractions } from './pooling.ts';
import { splitLongAxes } from './split.ts';
import { widenAccumulation } from './widen.ts';

export type TargetPass = (graph: Graph, target: Target) => Graph;

function tidy(graph: Graph): Graph {
  return eliminateDead(eliminateCommon(simplify(eliminateDead(graph))));
}

/** The passes that take a traced graph to kernels, in order. */
const pipeline: readonly TargetPass[] = [
  optimise,
  lowerControl,
  widenAccumulation,
  expandMaxPool,
  lowerIndexing,
  lowerMatmul,
  assignLayouts,
  tidy,
  expandNarrowContractions,
  poolInsideContractions,
  eliminateDead,
  sharePadding,
  splitLongAxes,
  tidy,
  fuse,
];

/** Gives a graph of `fused` nodes, constants and control flow. `onStage` sees each step there. */
export function lower(
  graph: Graph,
  target: Target,
  onStage?: (name: string, graph: Graph) => void,
): Graph {
  return pipeline.reduce((before, pass) => {
    const after = pass(before, target);
    onStage?.(pass.name, after);
    return after;
  }, graph);
}
