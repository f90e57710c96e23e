import { mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { node, root, run } from '../harness/launch.ts';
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

/** In bytes a second. */
export function measureBandwidth(): number {
  const program = join(root, 'out', 'bench', 'memory');
  mkdirSync(dirname(program), { recursive: true });
  run(['cc', '-O2', '-march=native', '-pthread', '-o', program, 'bench/ceilings/memory.c']);
  return 1e9 * Number(run([program], { captures: true }));
}
