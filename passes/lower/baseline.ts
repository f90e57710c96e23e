import type { Graph } from '../../ir/graph.ts';
import type { Plan } from '../../ir/plan.ts';
import type { Target } from '../../ir/target.ts';
import { eliminateDead } from '../dead.ts';
import { inlineCalls } from '../inline.ts';
import { simplify } from '../simplify.ts';
import type { Work } from '../work.ts';
import { expandMaxPool, expandProducts, expandRoutines } from './expansions.ts';
import { formKernels } from './fusion/kernels.ts';
import { lowerIndexing } from './indexing.ts';
import { planMemory } from './memory/plan.ts';
import { lowerScans } from './scans.ts';
import { splitLongAxes } from './split.ts';
import { widenAccumulation } from './widen.ts';

const passes: readonly ((graph: Graph, target: Target) => Graph)[] = [
  expandRoutines,
  inlineCalls,
  simplify,
  eliminateDead,
  lowerScans,
  widenAccumulation,
  expandMaxPool,
  lowerIndexing,
  // Before products become sums, as the pieces of one would store its terms.
  splitLongAxes,
  expandProducts,
  simplify,
  eliminateDead,
];

/** The fewest passes that take a graph of fixed shapes to a CPU's kernels. None tiles a product. */
export function* lowerPlainly(graph: Graph, target: Target): Work<Plan> {
  const lowered = passes.reduce((before, pass) => pass(before, target), graph);
  return planMemory(yield* formKernels(lowered, target), target);
}
