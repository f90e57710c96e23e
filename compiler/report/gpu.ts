import { type Footprint, footprintOf } from '../../codegen/kernel/footprint.ts';
import { fixProgram, noLengths } from '../../ir/fixed-program.ts';
import type { Graph } from '../../ir/graph.ts';
import type { Step } from '../../ir/program.ts';
import type { Lengths } from '../../ir/sizes/formula.ts';
import type { GpuSpec } from '../../ir/target-spec.ts';
import { Compiler, finish } from '../compiler.ts';

export interface KernelReport extends Footprint {
  readonly name: string;
  readonly dispatches: number;
  readonly bytesPerFlop: number;
  /** Of the program's work, where a byte of traffic counts as ten operations. */
  readonly share: number;
  /** What would waste most of a GPU. */
  readonly faults: readonly ('uncoalesced' | 'idle')[];
}

/** Fewer invocations than this leave most of a small GPU idle, which matters if each is long. */
const [fewInvocations, manySteps] = [2048, 64];

/** Each kernel that a call would run on a GPU, the heaviest first. */
export async function reportOnGpu(
  graph: Graph,
  spec: GpuSpec,
  lengths: Lengths = noLengths,
): Promise<KernelReport[]> {
  const { program, groups, scheduleOf } = finish((await Compiler.for(spec)).compile(graph));
  const { kernels, steps } = fixProgram(program, lengths);
  const counts = kernels.map(() => 0);
  const count = (each: readonly Step<number>[], times: number): void => {
    for (const step of each) {
      if (step.kind === 'dispatch') counts[step.kernel] += times;
      if (step.kind === 'repeat') count(step.steps, times * step.count);
    }
  };
  count(steps, 1);
  const works = kernels.map(({ flops, traffic }, i) => counts[i] * (flops + 10 * traffic));
  const whole = works.reduce((sum, work) => sum + work, 0);
  return kernels
    .flatMap(({ name, flops }, i): KernelReport | [] => {
      if (counts[i] === 0) return [];
      const taken = groups[i].attrs.lengths ?? [];
      const footprint = footprintOf(
        scheduleOf(i),
        new Map(taken.map((axis) => [axis, lengths.get(axis)!])),
      );
      const { coalescing, invocations, serialSteps, globalBytes } = footprint;
      const faults = [
        ...(coalescing < 0.5 ? (['uncoalesced'] as const) : []),
        ...(invocations < fewInvocations && serialSteps > manySteps ? (['idle'] as const) : []),
      ];
      return {
        ...footprint,
        name,
        dispatches: counts[i],
        bytesPerFlop: globalBytes / flops,
        share: works[i] / whole,
        faults,
      };
    })
    .sort((a, b) => b.share - a.share);
}
