import type { NodeOf } from '../ir/graph.ts';
import type { Plan } from '../ir/plan.ts';
import type { CompiledKernel, Program, Step } from '../ir/program.ts';
import { range } from '../ir/shapes.ts';
import { isGpu, type Target } from '../ir/target.ts';
import { bytesOf } from '../ir/types.ts';
import { fingerprintOf, flopsOf, nameOf, trafficOf } from './describe.ts';
import { printKernel } from './kernel/print.ts';
import { languageOf } from './languages/table.ts';
import { scratchBytes } from './render/cpu/scratch.ts';
import { countVariants, schedule } from './schedule.ts';

export interface Generated {
  readonly program: Program;
  /** The fused group behind each kernel. */
  readonly groups: readonly NodeOf<'fused'>[];
  /** A kernel's code as text. For Wasm, which is binary, that is its kernel IR. */
  sourceOf(kernel: number): string;
  /** A kernel, and others that could take its place; with the size of each of their arguments. */
  variantsOf(kernel: number): { candidates: CompiledKernel[]; argumentBytes: number[] };
}

/** Compiles each distinct kernel of a plan. */
export function generate(plan: Plan): Generated {
  const { target, inputs, outputs, aliases, constants, arenas, preparation } = plan;
  const groups: NodeOf<'fused'>[] = [];
  const numbers = new Map<string, number>();
  const numberOf = (group: NodeOf<'fused'>): number => {
    const fingerprint = fingerprintOf(group);
    if (!numbers.has(fingerprint)) numbers.set(fingerprint, groups.push(group) - 1);
    return numbers.get(fingerprint)!;
  };
  const renumber = (step: Step): Step => {
    switch (step.kind) {
      case 'dispatch':
        return { ...step, kernel: numberOf(plan.kernels[step.kernel]) };
      case 'repeat':
        return { ...step, steps: step.steps.map(renumber) };
      case 'branch':
        return { ...step, ifTrue: step.ifTrue.map(renumber), ifFalse: step.ifFalse.map(renumber) };
      case 'copy':
        return step;
    }
  };
  const steps = plan.steps.map(renumber);
  const kernels = groups.map((group) => compileKernel(group, target));
  return {
    program: { target, inputs, outputs, aliases, constants, arenas, preparation, kernels, steps },
    groups,
    sourceOf(kernel) {
      const { code } = kernels[kernel];
      return typeof code === 'string' ? code : printKernel(schedule(groups[kernel], target));
    },
    variantsOf(kernel) {
      const group = groups[kernel];
      const others = range(1, countVariants(group, target));
      const tied = new Map(group.attrs.tied);
      const args = [...group.inputs, ...group.outputs.filter((_, at) => !tied.has(at))];
      return {
        candidates: [kernels[kernel], ...others.map((at) => compileKernel(group, target, at))],
        argumentBytes: args.map(bytesOf),
      };
    },
  };
}

function compileKernel(group: NodeOf<'fused'>, target: Target, variant = 0): CompiledKernel {
  const [body] = group.regions;
  const kernel = schedule(group, target, variant);
  return {
    name: nameOf(body),
    code: languageOf(target).render(kernel, target),
    writes: kernel.memories
      .filter(({ space }) => space === 'argument')
      .map(({ writable }) => writable),
    tasks: kernel.tasks,
    workgroupSize: kernel.workgroupSize,
    scratchBytes: isGpu(target) ? 0 : scratchBytes(kernel),
    flops: flopsOf(body),
    traffic: trafficOf(body),
  };
}
