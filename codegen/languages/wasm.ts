import { isFixed } from '../../ir/sizes/polynomial.ts';
import type { CpuTarget } from '../../ir/target.ts';
import { goesByRows } from '../../ir/tiling.ts';
import { printKernel } from '../kernel/print.ts';
import { differentiateInTiles } from '../schedules/attention/tiles-gradient.ts';
import { attendByRows } from '../schedules/attention/rows.ts';
import { attendInTiles } from '../schedules/attention/tiles.ts';
import { contractionsOnCpu } from '../schedules/contraction/regimes.ts';
import { only } from '../schedules/frame.ts';
import { scheduleMix } from '../schedules/mix.ts';
import { baseline } from './baseline.ts';
import type { Language } from './language.ts';

export const wasm: Language<CpuTarget> = {
  ...baseline,
  anchors: {
    ...baseline.anchors,
    contract: contractionsOnCpu,
    mix: (frame, node) => only(() => scheduleMix(frame, node)),
    attention(frame, node, target) {
      const [inTiles, byRows] = [
        () => attendInTiles(frame, node, target),
        () => attendByRows(frame, node),
      ];
      const choice = goesByRows(node, target);
      return isFixed(choice)
        ? only(choice ? byRows : inTiles)
        : { variants: [inTiles, byRows], choice };
    },
    attentionGrad: (frame, node, target) => only(() => differentiateInTiles(frame, node, target)),
  },
  print: printKernel,
};
