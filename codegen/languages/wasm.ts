import type { CpuTarget } from '../../ir/target.ts';
import { scratchBytes } from '../render/cpu/scratch.ts';
import { renderWasm } from '../render/wasm.ts';
import { planForCpu } from '../schedules/contraction/cpu-plan.ts';
import { contractOnCpu } from '../schedules/contraction/cpu.ts';
import { describeEveryWay } from '../schedules/contraction/problem.ts';
import { regimesOf } from '../schedules/contraction/regimes.ts';
import { scheduleLoop } from '../schedules/loop.ts';
import type { Language } from './language.ts';

export const wasm: Language<CpuTarget> = {
  contractions(frame, node, target) {
    const ways = describeEveryWay(frame, node);
    const { lengths, choice } = regimesOf(ways[0]);
    const variants = lengths.map(
      (length) => () => contractOnCpu(frame, planForCpu(ways, target, frame.lanes, length)),
    );
    return { variants, choice };
  },
  loop: scheduleLoop,
  scratchBytes,
  render: renderWasm,
};
