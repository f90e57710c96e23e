import type { NodeOf } from '../ir/graph.ts';
import type { Size } from '../ir/sizes/polynomial.ts';
import type { Target } from '../ir/target.ts';
import type { Kernel } from './kernel/ir.ts';
import type { Language } from './languages/language.ts';
import { chooseDomain } from './schedules/domain.ts';
import { Frame } from './schedules/frame.ts';
import { scheduleCumSum, scheduleScatterAdd, scheduleSetRow } from './schedules/lines.ts';
import { scheduleMergeRuns } from './schedules/merge.ts';
import { Loops } from './schedules/nest.ts';

/** How many ways there are to schedule a group, and the one to run. */
export function surveyVariants(
  node: NodeOf<'fused'>,
  target: Target,
  language: Language,
): { count: number; choice: Size } {
  const anchor = node.regions[0].nodes.find((inner) => inner.op === 'contract');
  if (!anchor) return { count: 1, choice: 0 };
  const { variants, choice } = language.contractions(new Frame(node, target), anchor, target);
  return { count: variants.length, choice };
}

/** Turns a fused group into loops, by the schedule of the one op in it that needs its own. */
export function schedule(
  node: NodeOf<'fused'>,
  target: Target,
  language: Language,
  variant = 0,
): Kernel {
  const frame = new Frame(node, target);
  for (const anchor of frame.body.nodes) {
    switch (anchor.op) {
      case 'contract':
        return language.contractions(frame, anchor, target).variants[variant]();
      case 'cumSum':
        return scheduleCumSum(frame, anchor);
      case 'scatterAdd':
        return scheduleScatterAdd(frame, anchor);
      case 'setRow':
        return scheduleSetRow(frame, anchor);
      case 'mergeRuns':
        return scheduleMergeRuns(frame, anchor);
    }
  }
  return language.loop(frame, new Loops(frame, chooseDomain(node, target)), target);
}
