import { isFixed } from '../../ir/sizes/polynomial.ts';
import type { CpuTarget } from '../../ir/target.ts';
import { goesByRows } from '../../ir/tiling.ts';
import { scratchBytes } from '../render/cpu/scratch.ts';
import { renderWasm } from '../render/wasm.ts';
import { differentiateInTiles } from '../schedules/attention/tiles-gradient.ts';
import { attendByRows } from '../schedules/attention/rows.ts';
import { attendInTiles } from '../schedules/attention/tiles.ts';
import { contractionsOnCpu } from '../schedules/contraction/regimes.ts';
import { only } from '../schedules/frame.ts';
import { scheduleCumSum } from '../schedules/lines.ts';
import { scheduleLoop } from '../schedules/loop.ts';
import type { Language } from './language.ts';

export const wasm: Language<CpuTarget> = {
  contractions: contractionsOnCpu,
  attention(frame, node, target) {
    if (node.op === 'attentionGrad') return only(() => differentiateInTiles(frame, node, target));
    const [inTiles, byRows] = [
      () => attendInTiles(frame, node, target),
      () => attendByRows(frame, node),
    ];
    const choice = goesByRows(node, target);
    return isFixed(choice)
      ? only(choice ? byRows : inTiles)
      : { variants: [inTiles, byRows], choice };
  },
  cumSum: scheduleCumSum,
  loop: scheduleLoop,
  scratchBytes,
  render: renderWasm,
};
