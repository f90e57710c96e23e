import type { CpuTarget } from '../../ir/target.ts';
import { scratchBytes } from '../render/cpu/scratch.ts';
import { renderWasm } from '../render/wasm.ts';
import { contractOnCpu } from '../schedules/contraction/cpu.ts';
import { planForCpu } from '../schedules/contraction/cpu-plan.ts';
import { describeEveryWay } from '../schedules/contraction/problem.ts';
import { scheduleLoop } from '../schedules/loop.ts';
import type { Language } from './language.ts';

export const wasm: Language<CpuTarget> = {
  contractions: (frame, node, target) => [
    () => contractOnCpu(frame, planForCpu(describeEveryWay(frame, node), target, frame.lanes)),
  ],
  loop: scheduleLoop,
  scratchBytes,
  render: renderWasm,
};
