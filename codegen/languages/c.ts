import type { CpuTarget } from '../../ir/target.ts';
import { renderC } from '../render/c.ts';
import { lookAhead } from '../schedules/contraction/ahead.ts';
import { contractionsOnCpu } from '../schedules/contraction/regimes.ts';
import type { Language } from './language.ts';
import { wasm } from './wasm.ts';

export const c: Language<CpuTarget> = {
  ...wasm,
  contractions: (frame, node, target) => contractionsOnCpu(frame, node, target, lookAhead),
  render: renderC,
};
