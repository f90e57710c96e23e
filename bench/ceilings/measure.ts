import { join } from 'node:path';
import { node, run } from '../harness/launch.ts';
import type { Backend } from '../targets.ts';

/** In GFLOPS: a hand-written microkernel's rate on one core, times the backend's threads. */
export type Ceilings = Partial<Record<Backend, number>>;

export function measureCeilings(backends: readonly Backend[], scratch: string): Ceilings {
  const ceilings: Ceilings = {};
  if (backends.includes('wasm') || backends.includes('wasm1')) {
    ceilings.wasm1 = Number(run(node('ceilings/wasm.ts'), { captures: true }));
    ceilings.wasm = 2 * ceilings.wasm1;
  }
  if (backends.includes('native')) {
    const program = join(scratch, 'microkernel');
    run([
      'cc',
      '-O2',
      '-march=native',
      '-ffp-contract=fast',
      '-o',
      program,
      'bench/ceilings/microkernel.c',
    ]);
    ceilings.native = 2 * Number(run([program], { captures: true }));
  }
  return ceilings;
}
