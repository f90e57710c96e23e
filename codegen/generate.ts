import { nodeFingerprint } from '../ir/fingerprint.ts';
import type { NodeOf } from '../ir/graph.ts';
import { mapStandIns } from '../ir/named.ts';
import type { Plan } from '../ir/plan.ts';
import type { CompiledKernel, Contest, Program, Step } from '../ir/program.ts';
import { range } from '../ir/shapes.ts';
import { plus } from '../ir/sizes/arithmetic.ts';
import { axesIn, lengthsNear, sizeAt } from '../ir/sizes/axes.ts';
import { demandsOf } from '../ir/sizes/demands.ts';
import type { Formula } from '../ir/sizes/formula.ts';
import { formulaOf, type Size } from '../ir/sizes/polynomial.ts';
import type { Target } from '../ir/target.ts';
import { sizeInBytes } from '../ir/types.ts';
import { flopsOf, nameOf, trafficOf } from './describe.ts';
import type { Kernel } from './kernel/ir.ts';
import { printKernel } from './kernel/print.ts';
import type { Language } from './languages/language.ts';
import { schedule, surveyVariants } from './schedule.ts';

export interface Generated {
  readonly program: Program;
  /** The fused group behind each kernel. */
  readonly groups: readonly NodeOf<'fused'>[];
  /** A kernel as it was before it was rendered. */
  scheduleOf(kernel: number): Kernel;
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
  const { temporaries: _, named, ...shared } = plan;
  const groups: NodeOf<'fused'>[] = [];
  const variants: number[] = [];
  const numbers = new Map<string, Formula>();
  const numberOf = (group: NodeOf<'fused'>): Formula => {
    const fingerprint = nodeFingerprint(group);
    if (!numbers.has(fingerprint)) {
      const offered = group.attrs.lengths && surveyVariants(group, target, language);
      numbers.set(fingerprint, formulaOf(plus(groups.length, offered?.choice ?? 0)));
      for (const variant of range(0, offered?.count ?? 1)) {
        groups.push(group);
        variants.push(variant);
      }
    }
    return numbers.get(fingerprint)!;
  };
  const renumber = (step: Step<Size>): Step => {
    switch (step.kind) {
      case 'dispatch':
        return { ...step, kernel: numberOf(plan.kernels[step.kernel]) };
      case 'repeat':
        return { ...step, count: formulaOf(step.count), steps: step.steps.map(renumber) };
      case 'branch':
        return { ...step, ifTrue: step.ifTrue.map(renumber), ifFalse: step.ifFalse.map(renumber) };
      case 'copy':
        return { ...step, bytes: formulaOf(step.bytes) };
    }
  };
  const steps = plan.steps.map(renumber);
  const kernels: CompiledKernel[] = [];
  const limits = [...(named?.limits ?? [])];
  for (const [at, group] of groups.entries()) {
    yield;
    limits.push(
      ...demandsOf(() => kernels.push(compileKernel(group, target, language, variants[at]))),
    );
  }
  const ports = { inputs: plan.inputs, outputs: plan.outputs };
  const sized = mapStandIns(
    { ...ports, ...(named && { arenas: [], named: { ...named, limits } }) },
    formulaOf,
  );
  const scheduleOf = (kernel: number): Kernel =>
    schedule(groups[kernel], target, language, variants[kernel]);
  return {
    program: { ...shared, ...sized, kernels, steps },
    groups,
    scheduleOf,
    sourceOf(kernel) {
      const { code } = kernels[kernel];
      return typeof code === 'string' ? code : printKernel(scheduleOf(kernel));
    },
    variantsOf(kernel) {
      const group = groups[kernel];
      const { count, rivals } = surveyVariants(group, target, language);
      const others = variants[kernel] === 0 ? range(count, count + rivals) : [];
      const { lengths: names } = group.attrs;
      const lengths = lengthsNear(axesIn(plan.inputs.flatMap(({ shape }) => shape)));
      const tied = new Map(group.attrs.tied);
      const args = [...group.inputs, ...group.outputs.filter((_, at) => !tied.has(at))];
      return {
        candidates: [
          kernels[kernel],
          ...others.map((at) => compileKernel(group, target, language, at)),
        ],
        argumentBytes: args.map((arg) => Math.max(0, sizeAt(sizeInBytes(arg), lengths))),
        ...(names && { lengths }),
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
    tasks: formulaOf(kernel.tasks),
    workgroupSize: kernel.workgroupSize,
    scratchBytes: language.scratchBytes(kernel),
    flops: formulaOf(flopsOf(body)),
    traffic: formulaOf(trafficOf(body)),
  };
}
