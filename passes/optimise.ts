import type { Graph } from '../ir/graph.ts';
import { eliminateCommon } from './common.ts';
import { eliminateDead } from './dead.ts';
import { foldConstants } from './fold.ts';
import { hoistInvariants } from './hoist.ts';
import { inlineCalls } from './inline.ts';
import { simplify } from './simplify.ts';
import { finish, inOrder, type Work } from './work.ts';

/** Runs every pass that does not depend on the device. Take derivatives before it. */
export function optimise(graph: Graph): Graph {
  return finish(optimising(graph));
}

export function* optimising(graph: Graph): Work<Graph> {
  const simplified = yield* inOrder(graph, [inlineCalls, simplify]);
  const rearranged = yield* inOrder(simplified, [hoistInvariants, foldConstants]);
  const settling = rearranged === simplified ? [] : [simplify];
  // Equal loops must be merged before each loses the results that only the other's users read.
  return yield* inOrder(rearranged, [...settling, eliminateCommon, eliminateDead]);
}
