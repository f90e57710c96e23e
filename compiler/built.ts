import type { Generated } from '../codegen/generate.ts';
import type { CompiledKernel } from '../ir/program.ts';

/** A program. One that was read back from a cache has kernels that are their own source. */
export type Built = Pick<Generated, 'program'> & Partial<Generated>;

/** The text of every kernel. */
export function sourceOf(built: Built): string {
  const textOf = ({ name, code }: CompiledKernel, i: number): string =>
    `// kernel ${i}: ${name}\n${typeof code === 'string' ? code : built.sourceOf?.(i)}`;
  return built.program.kernels.map(textOf).join('\n');
}
