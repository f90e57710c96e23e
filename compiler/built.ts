import type { Generated } from '../codegen/generate.ts';
import type { CompiledKernel, Contest, Program } from '../ir/program.ts';

/** A program. One that was read back from a cache has kernels that are their own source. */
export type Built = Pick<Generated, 'program'> & Partial<Generated>;

/** The text of every kernel. */
export function sourceOf(built: Built): string {
  const textOf = ({ name, code }: CompiledKernel, i: number): string =>
    `// kernel ${i}: ${name}\n${typeof code === 'string' ? code : built.sourceOf?.(i)}`;
  return built.program.kernels.map(textOf).join('\n');
}

/** The same program, with the variant of each kernel that `fastest` picks. */
export async function tuned(
  { program, variantsOf }: Built,
  fastest: (contest: Contest) => Promise<CompiledKernel>,
): Promise<Program> {
  const kernels = [...program.kernels];
  for (const i of kernels.keys()) {
    const contest = variantsOf?.(i);
    if (contest && contest.candidates.length > 1) kernels[i] = await fastest(contest);
  }
  return { ...program, kernels };
}
