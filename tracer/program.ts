import { generate, type Generated } from '../codegen/generate.ts';
import { DTypeError } from '../ir/errors.ts';
import type { Graph } from '../ir/graph.ts';
import type { Plan } from '../ir/plan.ts';
import type { CompiledKernel, Program } from '../ir/program.ts';
import { isGpu, type Target } from '../ir/target.ts';
import { lower } from '../passes/lower/lower.ts';
import type { Backend } from '../runtime/backend.ts';

export interface BuildOptions {
  /** Sees the graph after each pass. */
  onStage?(name: string, graph: Graph): void;
}

export interface Built {
  readonly program: Program;
  /** The text of every kernel. */
  source(): string;
  /** The same program, with the variant of each kernel that runs fastest on this backend. */
  tuned(backend: Backend): Promise<Built>;
}

/** The whole compiler: from a traced graph to what a runtime can load. */
export function buildProgram(graph: Graph, target: Target, options: BuildOptions = {}): Built {
  const plan = lower(graph, target, options.onStage);
  if (isGpu(target) && usesF64(plan)) {
    throw new DTypeError(
      "WebGPU has no f64. Cast to f32, or compile for a CPU device; device 'auto' does that by itself.",
    );
  }
  const generated = generate(plan);
  return builtFrom(generated, generated.program.kernels);
}

/** A program whose kernels are their own source, and have no variants. */
export function builtFromText(program: Program): Built {
  const built: Built = {
    program,
    source: () => sourceOf(program.kernels),
    tuned: async () => built,
  };
  return built;
}

function sourceOf(kernels: readonly CompiledKernel[], generated?: Generated): string {
  const textOf = ({ name, code }: CompiledKernel, i: number): string =>
    `// kernel ${i}: ${name}\n${typeof code === 'string' ? code : generated?.sourceOf(i)}`;
  return kernels.map(textOf).join('\n');
}

function builtFrom(generated: Generated, kernels: readonly CompiledKernel[]): Built {
  return {
    program: { ...generated.program, kernels },
    source: () => sourceOf(kernels, generated),
    async tuned(backend) {
      const { fastest } = await import('../runtime/tuning.ts');
      const winners = [...kernels];
      for (const i of kernels.keys()) {
        const contest = generated.variantsOf(i);
        if (contest.candidates.length > 1) winners[i] = await fastest(backend, contest);
      }
      return builtFrom(generated, winners);
    },
  };
}

function usesF64({ inputs, outputs, kernels }: Plan): boolean {
  const computed = kernels.flatMap(({ regions: [body] }) => [
    ...body.inputs,
    ...body.nodes.flatMap((node) => node.outputs),
  ]);
  return [...inputs, ...outputs, ...computed].some(({ dtype }) => dtype === 'f64');
}
