import type { Graph } from '../../ir/graph.ts';
import type { Plan } from '../../ir/plan.ts';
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
import { planMemory } from './memory/plan.ts';
import { markMargins, sharePadding } from './padding.ts';
import { storeFiltersInPanels } from './panels.ts';
import { expandMaxPool, poolInsideContractions } from './pooling.ts';
import { separatePreparation } from './preparation.ts';
import { selectGreatest } from './selection.ts';
import { splitLongAxes } from './split.ts';
import { widenAccumulation } from './widen.ts';

type TargetPass = (graph: Graph, target: Target) => Graph;

function tidy(graph: Graph): Graph {
  return eliminateDead(eliminateCommon(simplify(eliminateDead(graph))));
}

/** The passes that bring a graph down to the ops that schedules know, in order. */
const expansionsFor = ({ tuning }: Target): TargetPass[] => [
  optimise,
  lowerControl,
  widenAccumulation,
  expandMaxPool,
  selectGreatest,
  eliminateDead,
  lowerIndexing,
  lowerMatmul,
  assignLayouts,
  tidy,
  expandNarrowContractions,
  ...(tuning.storesPanels ? [storeFiltersInPanels] : []),
  eliminateDead,
  poolInsideContractions,
  splitLongAxes,
  tidy,
  sharePadding,
  markMargins,
];

/** A graph, and the name of the pass that gave it. */
export interface Stage {
  readonly name: string;
  readonly graph: Graph;
}

/** Takes a traced graph all the way to kernels and their memory, pausing after each pass. */
export type Lowering = (graph: Graph) => Generator<Stage, Plan>;

export function loweringFor(target: Target): Lowering {
  const expansions = expansionsFor(target);
  return function* (graph) {
    for (const pass of expansions) {
      graph = pass(graph, target);
      yield { name: pass.name, graph };
    }
    const parts = target.canBranch ? separatePreparation(graph) : undefined;
    const fused = fuse(parts?.main ?? graph, target);
    yield { name: fuse.name, graph: fused };
    return planMemory(fused, target, parts && fuse(parts.preparation, target));
  };
}
