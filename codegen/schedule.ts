import type { NodeOf } from '../ir/graph.ts';
import type { Size } from '../ir/sizes/polynomial.ts';
import type { Target } from '../ir/target.ts';
import type { Kernel } from './kernel/ir.ts';
import type { Language } from './languages/language.ts';
import { chooseDomain } from './schedules/domain.ts';
import { Frame, only, type Schedules } from './schedules/frame.ts';
import { scheduleScatter, scheduleScatterAdd } from './schedules/lines.ts';
import { scheduleMergeRuns } from './schedules/merge.ts';
import { scheduleMix } from './schedules/mix.ts';
import { Loops } from './schedules/nest.ts';

/** How many ways a call has to run a group, the one that it picks, and how many rivals follow them. */
export function surveyVariants(
  node: NodeOf<'fused'>,
  target: Target,
  language: Language,
): { count: number; choice: Size; rivals: number } {
  const { variants, choice, rivals = [] } = schedulesOf(node, target, language);
  return { count: variants.length, choice, rivals: rivals.length };
}

/** Turns a fused group into loops. */
export function schedule(
  node: NodeOf<'fused'>,
  target: Target,
  language: Language,
  variant = 0,
): Kernel {
  const { variants, rivals = [] } = schedulesOf(node, target, language);
  return [...variants, ...rivals][variant]();
}

/** Those of the one op in the group that needs its own. */
function schedulesOf(node: NodeOf<'fused'>, target: Target, language: Language): Schedules {
  const frame = new Frame(node, target);
  for (const anchor of frame.body.nodes) {
    switch (anchor.op) {
      case 'contract':
        return language.contractions(frame, anchor, target);
      case 'attention':
      case 'attentionGrad':
        return language.attention(frame, anchor, target);
      case 'mix':
        return only(() => scheduleMix(frame, anchor));
      case 'cumSum':
        return only(() => language.cumSum(frame, anchor));
      case 'scatter':
        return only(() => scheduleScatter(frame, anchor));
      case 'scatterAdd':
        return only(() => scheduleScatterAdd(frame, anchor));
      case 'mergeRuns':
        return only(() => scheduleMergeRuns(frame, anchor));
    }
  }
  return only(() => language.loop(frame, new Loops(frame, chooseDomain(node, target)), target));
}
