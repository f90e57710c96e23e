import { generate, type Generated } from '../codegen/generate.ts';
import type { Language } from '../codegen/languages/language.ts';
import { languages } from '../codegen/languages/table.ts';
import { wasm } from '../codegen/languages/wasm.ts';
import { DTypeError } from '../ir/errors.ts';
import type { Graph, Node } from '../ir/graph.ts';
import type { Plan } from '../ir/plan.ts';
import { targetFor, type Target } from '../ir/target.ts';
import type { CpuSpec, TargetSpec } from '../ir/target-spec.ts';
import type { TensorType } from '../ir/types.ts';
import type * as GpuPasses from '../passes/lower/gpu.ts';
import { loweringFor, type Lowering } from '../passes/lower/lower.ts';
import type { Work } from '../passes/work.ts';

export { finish, type Work } from '../passes/work.ts';

/** The whole path from a traced graph to what a runtime can load, for one target. */
export class Compiler {
  readonly target: Target;
  private readonly language: Language;
  private readonly lower: Lowering;

  private constructor(spec: TargetSpec, language: Language, gpuPasses?: typeof GpuPasses) {
    this.target = targetFor(spec);
    this.language = language;
    this.lower = loweringFor(this.target, gpuPasses);
  }

  static async for(spec: TargetSpec): Promise<Compiler> {
    const gpuPasses = spec.language === 'wgsl' ? import('../passes/lower/gpu.ts') : undefined;
    return new Compiler(spec, ...(await Promise.all([languages[spec.language](), gpuPasses])));
  }

  static forWasm(spec: CpuSpec): Compiler {
    return new Compiler(spec, wasm);
  }

  /** The compiler for programs that may round the operands of matmuls. */
  inBf16(): Compiler {
    const { spec } = this.target;
    if (spec.language === 'wgsl') return this;
    const rounding = new Compiler({ ...spec, precision: 'bf16' }, this.language);
    return rounding.target.roundsToBf16 ? rounding : this;
  }

  *compile(graph: Graph): Work<Generated & { readonly plan: Plan }> {
    const plan = yield* this.lower(graph);
    if (!this.target.hasF64 && usesF64(plan.kernels, [...plan.inputs, ...plan.outputs])) {
      throw new DTypeError(
        "WebGPU has no f64. Cast to f32, or compile for a CPU device; device 'auto' does that by itself.",
      );
    }
    return { plan, ...(yield* generate(plan, this.target, this.language)) };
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
