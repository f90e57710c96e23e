import type { NodeOf } from '../../ir/graph.ts';
import type { Op } from '../../ir/ops.ts';
import type { CompiledKernel } from '../../ir/program.ts';
import type { Target } from '../../ir/target.ts';
import type { Kernel } from '../kernel/ir.ts';
import type { Frame, Schedules } from '../schedules/frame.ts';
import type { Loops } from '../schedules/nest.ts';

/** The schedules of each op that needs its own. A kernel has at most one such op. */
export type Anchors<For extends Target = Target> = {
  readonly [K in Op]?: Scheduler<K, For>['schedule'];
};

/** As a method, so that a language for one kind of target counts as a `Language`. */
interface Scheduler<K extends Op, For> {
  schedule(frame: Frame, node: NodeOf<K>, target: For): Schedules;
}

/** The parts of code generation that differ between kinds of device. */
export interface Language<For extends Target = Target> {
  readonly anchors: Anchors<For>;
  /** The schedule of elementwise work and reductions. */
  loop(frame: Frame, loops: Loops, target: For): Kernel;
  /** Memory that each thread needs to itself. */
  scratchBytes(kernel: Kernel): number;
  render(kernel: Kernel, target: For): CompiledKernel['code'];
  /** Text to show in place of code that is binary. */
  print?(kernel: Kernel): string;
}
