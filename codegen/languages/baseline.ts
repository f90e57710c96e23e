import type { CpuTarget } from '../../ir/target.ts';
import { scratchBytes } from '../render/cpu/scratch.ts';
import { renderWasm } from '../render/wasm.ts';
import { scheduleLoop } from '../schedules/loop.ts';
import type { Language } from './language.ts';
import { lines } from './lines.ts';

/** Wasm with no schedule for a product or for attention. */
export const baseline: Language<CpuTarget> = {
  anchors: lines,
  loop: scheduleLoop,
  scratchBytes,
  render: renderWasm,
};
