import { wasm } from '../codegen/languages/wasm.ts';
import type { CpuSpec } from '../ir/target-spec.ts';
import { cpuTarget } from '../ir/targets/cpu.ts';
import { lower } from '../passes/lower/lower.ts';
import { Compiler } from './compiler.ts';

/** What `compilerFor` gives for Wasm, with no wait. */
export function optimisingCompiler(spec: CpuSpec): Compiler {
  return new Compiler(cpuTarget(spec), { language: wasm, lower });
}
