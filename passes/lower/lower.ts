import type { Graph } from '../../ir/graph.ts';
import type { Op } from '../../ir/ops.ts';
import type { Plan, InputPart } from '../../ir/plan.ts';
import type { Target } from '../../ir/target.ts';
import { recogniseAttention } from '../attention.ts';
import { eliminateCommon } from '../common.ts';
import { eliminateDead } from '../dead.ts';
import { optimising } from '../optimise.ts';
import { simplify } from '../simplify.ts';
import { hasNode } from '../subgraph.ts';
import { inOrder, type Work } from '../work.ts';
import { lowerAttention } from './attention.ts';
import { narrowBounds } from './bounds.ts';
import { decodeOnTheRight } from './decoding.ts';
import { fuse } from './fusion/fuse.ts';
import type * as GpuPasses from './gpu.ts';
import { lowerIndexing } from './indexing.ts';
import { assignLayouts } from './layout.ts';
import { expandNarrowContractions, lowerMatmul } from './matmul.ts';
import { planMemory } from './memory/plan.ts';
import { markMargins, sharePadding } from './padding.ts';
import { storeWeightsInPanels } from './panels.ts';
import { expandMaxPool, poolInsideContractions } from './pooling.ts';
import { prepareBeforeLoops, separatePreparation } from './preparation.ts';
import { lowerScans } from './scans.ts';
import { selectGreatest } from './selection.ts';
import { splitLongAxes } from './split.ts';
import { widenAccumulation } from './widen.ts';

/** A pass, and the ops without which it has nothing to do. */
type Expansion = [pass: (graph: Graph, target: Target) => Graph | Work<Graph>, ...needs: Op[]];

function optimise(graph: Graph): Work<Graph> {
  return optimising(graph);
}

function tidy(graph: Graph): Work<Graph> {
  return inOrder(graph, [eliminateDead, simplify, eliminateCommon, eliminateDead]);
}

/** The passes that bring a graph down to the ops that schedules know, in order. */
const expansionsFor = (
  { tuning }: Target,
  gpu?: typeof GpuPasses,
): (Expansion | false | undefined)[] => [
  [recogniseAttention, 'composite'],
  [optimise],
  [narrowBounds],
  [lowerAttention, 'attention', 'attentionGrad'],
  [lowerScans, 'scan'],
  gpu && [gpu.removeBranches, 'cond', 'loop'],
  [widenAccumulation],
  [expandMaxPool, 'maxPool'],
  [selectGreatest, 'argSort'],
  [eliminateDead],
  [lowerIndexing, 'argSort', 'concat'],
  gpu && [gpu.sortLongScatters, 'scatterAdd'],
  [lowerMatmul, 'matmul'],
  [assignLayouts, 'conv', 'convTranspose', 'convWeightGrad'],
  [decodeOnTheRight, 'cast', 'dequantise'],
  [tidy],
  [expandNarrowContractions, 'contract'],
  tuning.storesPanels && [storeWeightsInPanels, 'contract'],
  [decodeOnTheRight, 'cast', 'dequantise'],
  [eliminateDead],
  [prepareBeforeLoops, 'loop'],
  [poolInsideContractions, 'windows'],
  [splitLongAxes, 'reduce', 'argReduce', 'contract', 'cumSum'],
  [tidy],
  [sharePadding, 'pad'],
  [markMargins, 'pad'],
  gpu && [gpu.joinUpdates],
];

/** Takes a traced graph all the way to kernels and their memory. */
export type Lowering = (graph: Graph) => Work<Plan>;

export function loweringFor(target: Target, gpu?: typeof GpuPasses): Lowering {
  const expansions = expansionsFor(target, gpu).filter((each) => !!each);
  return function* (graph) {
    let tidied: Graph | undefined;
    let inputParts: InputPart[] = [];
    for (const [pass, ...needs] of expansions) {
      const isIdle = (pass === tidy || pass === eliminateDead) && graph === tidied;
      if (!isIdle && (needs.length === 0 || hasNode(graph, ({ op }) => needs.includes(op)))) {
        const result = pass(graph, target);
        graph = 'nodes' in result ? result : yield* result;
      }
      if (pass === optimise || pass === tidy) tidied = graph;
      if (pass === optimise && gpu)
        ({ graph, parts: inputParts } = gpu.splitLargeInputs(graph, target));
      yield { name: pass.name, graph };
    }
    const parts = target.canBranch ? separatePreparation(graph) : undefined;
    const fused = yield* fuse(parts?.main ?? graph, target);
    yield { name: fuse.name, graph: fused };
    const preparation = parts && (yield* fuse(parts.preparation, target));
    return planMemory(fused, target, { preparation, parts: inputParts, Planner: gpu?.SlabPlanner });
  };
}
