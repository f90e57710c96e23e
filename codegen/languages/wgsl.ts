import { isFixed } from '../../ir/sizes/polynomial.ts';
import type { GpuTarget } from '../../ir/target.ts';
import { renderWgsl } from '../render/wgsl.ts';
import { differentiateByRows } from '../schedules/attention/rows-gradient.ts';
import { AttentionTeam, goesInTeams } from '../schedules/attention/rows-team.ts';
import { attendByRows } from '../schedules/attention/rows.ts';
import { planForFewRows, plansForGpu } from '../schedules/contraction/gpu-plan.ts';
import { contractOnGpu } from '../schedules/contraction/gpu.ts';
import { describeProblem } from '../schedules/contraction/problem.ts';
import { only } from '../schedules/frame.ts';
import { scheduleLoop } from '../schedules/loop.ts';
import { cumSumOnGpu } from '../schedules/team-sums.ts';
import { scheduleTeams } from '../schedules/teams.ts';
import type { Language } from './language.ts';

export const wgsl: Language<GpuTarget> = {
  contractions(frame, node, target) {
    const problem = describeProblem(frame, node);
    const [usual, ...rivals] = plansForGpu(problem, target).map(
      (plan) => () => contractOnGpu(frame, plan),
    );
    const few = planForFewRows(problem, target);
    if (!few) return { ...only(usual), rivals };
    return { variants: [usual, () => contractOnGpu(frame, few.plan)], choice: few.applies, rivals };
  },
  attention(frame, node, target) {
    if (node.op === 'attentionGrad') return only(() => differentiateByRows(frame, node));
    const variants = [
      () => attendByRows(frame, node),
      () => attendByRows(frame, node, new AttentionTeam(frame, node)),
    ];
    const choice = goesInTeams(node, target);
    return isFixed(choice) ? only(variants[choice]) : { variants, choice };
  },
  cumSum: cumSumOnGpu,
  loop: (frame, loops, target) =>
    target.hardware ? scheduleTeams(frame, loops, target) : scheduleLoop(frame, loops),
  scratchBytes: () => 0,
  render: renderWgsl,
};
