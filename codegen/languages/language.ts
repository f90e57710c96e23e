import type { NodeOf } from '../../ir/graph.ts';
import type { CompiledKernel } from '../../ir/program.ts';
import type { Size } from '../../ir/sizes/polynomial.ts';
import type { Target } from '../../ir/target.ts';
import type { Kernel } from '../kernel/ir.ts';
import type { Frame } from '../schedules/frame.ts';
import type { Loops } from '../schedules/nest.ts';

interface Schedules {
  /** Ways to do the same work. Call at most one. */
  readonly variants: readonly (() => Kernel)[];
  /** The one to run. If that is the same at all lengths, the others are worth timing against it. */
  readonly choice: Size;
}

/** The parts of code generation that differ between kinds of device. */
export interface Language<For extends Target = Target> {
  contractions(frame: Frame, node: NodeOf<'contract'>, target: For): Schedules;
  /** The schedule of elementwise work and reductions. */
  loop(frame: Frame, loops: Loops, target: For): Kernel;
  /** Memory that each thread needs to itself. */
  scratchBytes(kernel: Kernel): number;
  render(kernel: Kernel, target: For): CompiledKernel['code'];
}
