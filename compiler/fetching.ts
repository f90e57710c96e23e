import { languages } from '../codegen/languages/table.ts';
import type { TargetSpec } from '../ir/target-spec.ts';
import { targetFor } from '../ir/targets/any.ts';
import { Compiler } from './compiler.ts';

/** The optimising compiler for any target. A page fetches only the parts that this one needs. */
export async function compilerFor(spec: TargetSpec): Promise<Compiler> {
  const [language, { lower }, gpu] = await Promise.all([
    languages[spec.language](),
    import('../passes/lower/lower.ts'),
    spec.language === 'wgsl' ? import('../passes/lower/gpu.ts') : undefined,
  ]);
  return new Compiler(targetFor(spec), {
    language,
    lower: (graph, target) => lower(graph, target, gpu),
  });
}
