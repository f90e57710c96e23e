import { finish } from '../../compiler/compiler.ts';
import { compilerFor } from '../../compiler/fetching.ts';
import { targetFor } from '../../ir/targets/any.ts';
import * as gpuPasses from '../../passes/lower/gpu.ts';
import * as passes from '../../passes/lower/lower.ts';

/** The plan for a graph. `onStage` sees the graph after each pass. */
export function lower(graph, spec, onStage = (_) => {}) {
  const lowering = passes.lower(
    graph,
    targetFor(spec),
    spec.language === 'wgsl' ? gpuPasses : undefined,
  );
  for (let step = lowering.next(); ; step = lowering.next()) {
    if (step.done) return step.value;
    if (step.value) onStage(step.value.graph);
  }
}

export async function compileFor(graph, spec) {
  return finish((await compilerFor(spec)).compile(graph));
}
