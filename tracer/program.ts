import { generate } from '../codegen/generate.ts';
import { DTypeError } from '../ir/errors.ts';
import type { Graph } from '../ir/graph.ts';
import type { Plan } from '../ir/plan.ts';
import type { Program } from '../ir/program.ts';
import { isGpu, type Target } from '../ir/target.ts';
import { lower } from '../passes/lower/lower.ts';

export interface BuildOptions {
  /** Sees the graph after each pass. */
  onStage?(name: string, graph: Graph): void;
}

export interface Built {
  readonly program: Program;
  /** The text of every kernel. */
  source(): string;
}

/** The whole compiler: from a traced graph to what a runtime can load. */
export function buildProgram(graph: Graph, target: Target, options: BuildOptions = {}): Built {
  const plan = lower(graph, target, options.onStage);
  if (isGpu(target) && usesF64(plan)) {
    throw new DTypeError(
      "WebGPU has no f64. Cast to f32, or compile for a CPU device; device 'auto' does that by itself.",
    );
  }
  const { program, sourceOf } = generate(plan);
  const source = (): string =>
    program.kernels.map(({ name }, i) => `// kernel ${i}: ${name}\n${sourceOf(i)}`).join('\n');
  return { program, source };
}

function usesF64({ inputs, outputs, kernels }: Plan): boolean {
  const computed = kernels.flatMap(({ regions: [body] }) => [
    ...body.inputs,
    ...body.nodes.flatMap((node) => node.outputs),
  ]);
  return [...inputs, ...outputs, ...computed].some(({ dtype }) => dtype === 'f64');
}
