import type { Built } from '../compiler/built.ts';
import type { Program } from '../ir/program.ts';
import type { Backend } from '../runtime/backend.ts';
import { fastest } from '../runtime/tuning.ts';

/** The same program, with the variant of each kernel that is fastest on `backend`. */
export async function tuned({ program, variantsOf }: Built, backend: Backend): Promise<Program> {
  const kernels = [...program.kernels];
  for (const i of kernels.keys()) {
    const contest = variantsOf?.(i);
    if (contest && contest.candidates.length > 1) kernels[i] = await fastest(backend, contest);
  }
  return { ...program, kernels };
}
