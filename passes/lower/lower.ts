import type { Graph } from '../../ir/graph.ts';
import type { Plan } from '../../ir/plan.ts';
import { isGpu, type Target } from '../../ir/target.ts';
import { eliminateCommon } from '../common.ts';
import { eliminateDead } from '../dead.ts';
import { optimise } from '../optimise.ts';
import { simplify } from '../simplify.ts';
import { lowerControl } from './control.ts';
import { fuse } from './fusion/fuse.ts';
import { lowerIndexing } from './indexing.ts';
import { assignLayouts } from './layout.ts';
import { expandNarrowContractions, lowerMatmul } from './matmul.ts';
import { planMemory } from './memory/plan.ts';
import { markMargins, sharePadding } from './padding.ts';
import { storeFiltersInPanels } from './panels.ts';
import { expandMaxPool, poolInsideContractions } from './pooling.ts';
import { separatePreparation } from './preparation.ts';
import { splitLongAxes } from './split.ts';
import { widenAccumulation } from './widen.ts';

export type TargetPass = (graph: Graph, target: Target) => Graph;

function tidy(graph: Graph): Graph {
  return eliminateDead(eliminateCommon(simplify(eliminateDead(graph))));
}

/** The passes that bring a graph down to the ops that schedules know, in order. */
const expansions: readonly TargetPass[] = [
  optimise,
  lowerControl,
  widenAccumulation,
  expandMaxPool,
  lowerIndexing,
  lowerMatmul,
  assignLayouts,
  tidy,
  expandNarrowContractions,
  storeFiltersInPanels,
  eliminateDead,
  poolInsideContractions,
  splitLongAxes,
  tidy,
  sharePadding,
  markMargins,
];

export type StageObserver = (name: string, graph: Graph) => void;

/** Takes a traced graph all the way to kernels and their memory. `onStage` sees each step there. */
export function lower(graph: Graph, target: Target, onStage?: StageObserver): Plan {
  const run = (before: Graph, pass: TargetPass): Graph => {
    const after = pass(before, target);
    onStage?.(pass.name, after);
    return after;
  };
  const expanded = expansions.reduce(run, graph);
  const parts = isGpu(target) ? undefined : separatePreparation(expanded);
  return planMemory(
    run(parts?.main ?? expanded, fuse),
    target,
    parts && fuse(parts.preparation, target),
  );
}
