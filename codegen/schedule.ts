import type { NodeOf } from '../ir/graph.ts';
import { isGpu, type Target } from '../ir/target.ts';
import type { Kernel } from './kernel/ir.ts';
import { planForCpu } from './schedules/contraction/cpu-plan.ts';
import { contractOnCpu } from './schedules/contraction/cpu.ts';
import { contractOnGpu, planForGpu } from './schedules/contraction/gpu.ts';
import { describeProblem } from './schedules/contraction/problem.ts';
import { Frame } from './schedules/frame.ts';
import {
  scheduleCumSum,
  scheduleMergeRuns,
  scheduleScatterAdd,
  scheduleSetRow,
} from './schedules/lines.ts';
import { scheduleLoop } from './schedules/loop.ts';

/** Turns a fused group into loops, by the schedule of the one op in it that needs its own. */
export function schedule(node: NodeOf<'fused'>, target: Target): Kernel {
  const frame = new Frame(node, target);
  for (const anchor of frame.body.nodes) {
    switch (anchor.op) {
      case 'contract': {
        const problem = describeProblem(frame, anchor);
        return isGpu(target)
          ? contractOnGpu(frame, planForGpu(problem, target))
          : contractOnCpu(frame, planForCpu(problem, target, frame.lanes));
      }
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
  return scheduleLoop(node, target);
}
