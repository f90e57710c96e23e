import { Compiler, finish } from '../../compiler/compiler.ts';
import { targetFor } from '../../ir/target.ts';
import * as gpuPasses from '../../passes/lower/gpu.ts';
import { loweringFor } from '../../passes/lower/lower.ts';

/** The plan for a graph. `onStage` sees the graph after each pass. */
export function lower(graph, spec, onStage = (_) => {}) {
  const lowering = loweringFor(
    targetFor(spec),
    spec.language === 'wgsl' ? gpuPasses : undefined,
  )(graph);
  for (let step = lowering.next(); ; step = lowering.next()) {
    if (step.done) return step.value;
    if (step.value) onStage(step.value.graph);
  }
}

export async function compileFor(graph, spec) {
  return finish((await Compiler.for(spec)).compile(graph));
}
