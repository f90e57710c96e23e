import type { NodeOf, Node } from '../../ir/graph.ts';
import type { CompiledKernel } from '../../ir/program.ts';
import type { Target } from '../../ir/target.ts';
import type { Kernel } from '../kernel/ir.ts';
import type { Frame, Schedules } from '../schedules/frame.ts';
import type { Loops } from '../schedules/nest.ts';

/** The parts of code generation that differ between kinds of device. */
export interface Language<For extends Target = Target> {
  contractions(frame: Frame, node: NodeOf<'contract'>, target: For): Schedules;
  attention(frame: Frame, node: Node<'attention' | 'attentionGrad'>, target: For): Schedules;
  cumSum(frame: Frame, node: NodeOf<'cumSum'>): Kernel;
  /** The schedule of elementwise work and reductions. */
  loop(frame: Frame, loops: Loops, target: For): Kernel;
  /** Memory that each thread needs to itself. */
  scratchBytes(kernel: Kernel): number;
  render(kernel: Kernel, target: For): CompiledKernel['code'];
}
