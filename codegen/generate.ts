import { nodeFingerprint } from '../ir/fingerprint.ts';
import type { NodeOf } from '../ir/graph.ts';
import type { Plan } from '../ir/plan.ts';
import type { CompiledKernel, Contest, Program, Step } from '../ir/program.ts';
import { range } from '../ir/shapes.ts';
import type { Target } from '../ir/target.ts';
import { bytesOf } from '../ir/types.ts';
import { flopsOf, nameOf, trafficOf } from './describe.ts';
import { printKernel } from './kernel/print.ts';
import type { Language } from './languages/language.ts';
import { countVariants, schedule } from './schedule.ts';

export interface Generated {
  readonly program: Program;
  /** The fused group behind each kernel. */
  readonly groups: readonly NodeOf<'fused'>[];
  /** A kernel's code as text. For Wasm, which is binary, that is its kernel IR. */
  sourceOf(kernel: number): string;
  variantsOf(kernel: number): Contest;
}

/** Compiles each distinct kernel of a plan, pausing before each. */
export function* generate(
  plan: Plan,
  target: Target,
  language: Language,
): Generator<undefined, Generated> {
  const { temporaries: _, ...shared } = plan;
  const groups: NodeOf<'fused'>[] = [];
  const numbers = new Map<string, number>();
  const numberOf = (group: NodeOf<'fused'>): number => {
    const fingerprint = nodeFingerprint(group);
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
  const kernels: CompiledKernel[] = [];
  for (const group of groups) {
    yield;
    kernels.push(compileKernel(group, target, language));
  }
  return {
    program: { ...shared, kernels, steps },
    groups,
    sourceOf(kernel) {
      const { code } = kernels[kernel];
      return typeof code === 'string'
        ? code
        : printKernel(schedule(groups[kernel], target, language));
    },
    variantsOf(kernel) {
      const group = groups[kernel];
      const others = range(1, countVariants(group, target, language));
      const tied = new Map(group.attrs.tied);
      const args = [...group.inputs, ...group.outputs.filter((_, at) => !tied.has(at))];
      return {
        candidates: [
          kernels[kernel],
          ...others.map((at) => compileKernel(group, target, language, at)),
        ],
        argumentBytes: args.map(bytesOf),
      };
    },
  };
}

function compileKernel(
  group: NodeOf<'fused'>,
  target: Target,
  language: Language,
  variant = 0,
): CompiledKernel {
  const [body] = group.regions;
  const kernel = schedule(group, target, language, variant);
  return {
    name: nameOf(body),
    code: language.render(kernel, target),
    writes: kernel.memories
      .filter(({ space }) => space === 'argument')
      .map(({ writable }) => writable),
    tasks: kernel.tasks,
    workgroupSize: kernel.workgroupSize,
    scratchBytes: language.scratchBytes(kernel),
    flops: flopsOf(body),
    traffic: trafficOf(body),
  };
}
