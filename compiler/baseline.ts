import { baseline } from '../codegen/languages/baseline.ts';
import type { CpuSpec } from '../ir/target-spec.ts';
import { cpuTarget } from '../ir/targets/cpu.ts';
import { lowerPlainly } from '../passes/lower/baseline.ts';
import { Compiler } from './compiler.ts';

/** Half the size of the optimising compiler. It takes any graph of fixed shapes, but its products are slow. */
export function baselineCompiler(spec: CpuSpec): Compiler {
  return new Compiler(cpuTarget(spec), {
    language: baseline,
    lower: lowerPlainly,
    isBaseline: true,
  });
}
