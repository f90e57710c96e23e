import type { NodeOf } from '../ir/graph.ts';
import type { Op } from '../ir/ops.ts';
import type { Size } from '../ir/sizes/polynomial.ts';
import type { Target } from '../ir/target.ts';
import type { Kernel } from './kernel/ir.ts';
import type { Language } from './languages/language.ts';
import { chooseDomain } from './schedules/domain.ts';
import { Frame, only, type Schedules } from './schedules/frame.ts';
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
  const anchoredBy = <K extends Op>(anchor: NodeOf<K>): Schedules | undefined =>
    language.anchors[anchor.op]?.(frame, anchor, target);
  for (const each of frame.body.nodes) {
    const schedules = anchoredBy(each);
    if (schedules) return schedules;
  }
  return only(() => language.loop(frame, new Loops(frame, chooseDomain(node, target)), target));
}
