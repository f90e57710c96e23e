import type { Graph } from '../ir/graph.ts';
import { eliminateCommon } from './common.ts';
import { eliminateDead } from './dead.ts';
import { foldConstants } from './fold.ts';
import { hoistInvariants } from './hoist.ts';
import { inlineCalls } from './inline.ts';
import { simplify } from './simplify.ts';

/** Runs every pass that does not depend on the device. Take derivatives before it. */
export function optimise(graph: Graph): Graph {
  const simplified = simplify(inlineCalls(graph));
  const rearranged = foldConstants(hoistInvariants(simplified));
  const settled = rearranged === simplified ? simplified : simplify(rearranged);
  // Equal loops must be merged before each loses the results that only the other's users read.
  return eliminateDead(eliminateCommon(settled));
}
