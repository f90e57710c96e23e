import { generate, type Generated } from '../codegen/generate.ts';
import type { Language } from '../codegen/languages/language.ts';
import { DTypeError } from '../ir/errors.ts';
import type { Graph, Node } from '../ir/graph.ts';
import type { Plan } from '../ir/plan.ts';
import type { Target } from '../ir/target.ts';
import { cpuTarget } from '../ir/targets/cpu.ts';
import type { TensorType } from '../ir/types.ts';
import type { Work } from '../passes/work.ts';

export { finish, type Work } from '../passes/work.ts';

interface Pipeline {
  readonly lower: (graph: Graph, target: Target) => Work<Plan>;
  readonly language: Language;
  readonly isBaseline?: boolean;
}

/** The whole path from a traced graph to what a runtime can load, for one target. */
export class Compiler {
  readonly target: Target;
  private readonly pipeline: Pipeline;

  constructor(target: Target, pipeline: Pipeline) {
    this.target = target;
    this.pipeline = pipeline;
  }

  get isBaseline(): boolean {
    return this.pipeline.isBaseline ?? false;
  }

  /** The compiler for programs that may round the operands of matmuls. */
  inBf16(): Compiler {
    const { spec } = this.target;
    if (spec.language === 'wgsl') return this;
    const rounding = new Compiler(cpuTarget({ ...spec, precision: 'bf16' }), this.pipeline);
    return rounding.target.roundsToBf16 ? rounding : this;
  }

  *compile(graph: Graph): Work<Generated & { readonly plan: Plan }> {
    const { lower, language } = this.pipeline;
    const plan = yield* lower(graph, this.target);
    if (!this.target.hasF64 && usesF64(plan.kernels, [...plan.inputs, ...plan.outputs])) {
      throw new DTypeError(
        "WebGPU has no f64. Cast to f32, or compile for a CPU device; device 'auto' does that by itself.",
      );
    }
    return { plan, ...(yield* generate(plan, this.target, language)) };
  }
}

export function usesF64(
  nodes: readonly Node[],
  inputs: readonly Pick<TensorType, 'dtype'>[],
): boolean {
  return (
    inputs.some(({ dtype }) => dtype === 'f64') ||
    nodes.some(
      ({ outputs, regions }) =>
        usesF64([], outputs) || regions.some((region) => usesF64(region.nodes, region.inputs)),
    )
  );
}
