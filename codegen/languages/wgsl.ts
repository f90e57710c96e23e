import type { GpuTarget } from '../../ir/target.ts';
import { renderWgsl } from '../render/wgsl.ts';
import { differentiateByRows } from '../schedules/attention/rows-gradient.ts';
import { attendByRows } from '../schedules/attention/rows.ts';
import { plansForGpu } from '../schedules/contraction/gpu-plan.ts';
import { contractOnGpu } from '../schedules/contraction/gpu.ts';
import { describeProblem } from '../schedules/contraction/problem.ts';
import { only } from '../schedules/frame.ts';
import { scheduleTeams } from '../schedules/teams.ts';
import type { Language } from './language.ts';

export const wgsl: Language<GpuTarget> = {
  contractions: (frame, node, target) => ({
    variants: plansForGpu(describeProblem(frame, node), target).map(
      (plan) => () => contractOnGpu(frame, plan),
    ),
    choice: 0,
  }),

  attention: (frame, node) =>
    only(() =>
      node.op === 'attention' ? attendByRows(frame, node) : differentiateByRows(frame, node),
    ),
  loop: scheduleTeams,
  scratchBytes: () => 0,
  render: renderWgsl,
};
