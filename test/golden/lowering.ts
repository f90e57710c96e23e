import type { Pass } from '../../ir/graph.ts';
import { targetFor } from '../../ir/target.ts';
import { recogniseAttention } from '../../passes/attention.ts';
import { eliminateDead } from '../../passes/dead.ts';
import { lowerAttention } from '../../passes/lower/attention.ts';
import { narrowBounds } from '../../passes/lower/bounds.ts';
import { removeBranches } from '../../passes/lower/branches.ts';
import { decodeOnTheRight } from '../../passes/lower/decoding.ts';
import { fuse } from '../../passes/lower/fusion/fuse.ts';
import { lowerIndexing } from '../../passes/lower/indexing.ts';
import { assignLayouts } from '../../passes/lower/layout.ts';
import { expandNarrowContractions, lowerMatmul } from '../../passes/lower/matmul.ts';
import { markMargins, sharePadding } from '../../passes/lower/padding.ts';
import { storeWeightsInPanels } from '../../passes/lower/panels.ts';
import { expandMaxPool, poolInsideContractions } from '../../passes/lower/pooling.ts';
import { prepareBeforeLoops } from '../../passes/lower/preparation.ts';
import { lowerScans } from '../../passes/lower/scans.ts';
import { sortLongScatters } from '../../passes/lower/scatters.ts';
import { selectGreatest } from '../../passes/lower/selection.ts';
import { splitLongAxes } from '../../passes/lower/split.ts';
import { joinUpdates } from '../../passes/lower/updates/join.ts';
import { widenAccumulation } from '../../passes/lower/widen.ts';
import { simplify } from '../../passes/simplify.ts';
import { finish } from '../../passes/work.ts';
import { targets } from '../passes/lower/targets.ts';

const [gpu, cpu] = [targetFor(targets.webgpu), targetFor(targets.wasm)];

/** The passes of lowering, bound to a GPU, whose limits are the tighter, unless they are for CPUs. */
export const loweringPasses: Readonly<Record<string, Pass>> = {
  recogniseAttention,
  narrowBounds,
  lowerAttention: (graph) => eliminateDead(lowerAttention(graph, cpu)),
  decodeOnTheRight: (graph) => eliminateDead(decodeOnTheRight(graph)),
  lowerScans: (graph) => eliminateDead(lowerScans(graph)),
  removeBranches: (graph) => eliminateDead(removeBranches(lowerScans(graph))),
  widenAccumulation,
  selectGreatest: (graph) => eliminateDead(selectGreatest(graph)),
  expandMaxPool,
  lowerIndexing: (graph) => lowerIndexing(graph, gpu),
  sortLongScatters: (graph) =>
    sortLongScatters(graph, { ...gpu, tuning: { ...gpu.tuning, serialSteps: 3 } }),
  lowerMatmul: (graph) => eliminateDead(lowerMatmul(graph)),
  assignLayouts: (graph) => eliminateDead(simplify(assignLayouts(graph, gpu))),
  expandNarrowContractions: (graph) => eliminateDead(expandNarrowContractions(graph, gpu)),
  poolInsideContractions: (graph) => eliminateDead(poolInsideContractions(graph)),
  splitLongAxes: (graph) => splitLongAxes(graph, gpu),
  sharePadding,
  markMargins,
  tileConvolutions: (graph) => eliminateDead(simplify(assignLayouts(graph, cpu))),
  storeWeightsInPanels: (graph) => eliminateDead(storeWeightsInPanels(graph, cpu)),
  prepareBeforeLoops: (graph) => eliminateDead(prepareBeforeLoops(graph)),
  joinUpdates: (graph) => joinUpdates(graph, gpu),
  fuse: (graph) => finish(fuse(graph, gpu)),
};
