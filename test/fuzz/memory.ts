import type { Plan } from '../../ir/plan.ts';
import type { TargetSpec } from '../../ir/target-spec.ts';
import { verifyGraph } from '../../ir/verify.ts';
import type { Subject } from './compare.ts';
import { lower } from '../support/compiling.ts';

const targets: readonly TargetSpec[] = [
  { language: 'c', lanes: 16, registers: 32, fusedMultiplyAdd: true, threads: 8, features: [] },
  {
    language: 'wgsl',
    hardware: true,
    maxBindings: 8,
    maxBindingBytes: 2 ** 27,
    maxWorkgroupSize: 256,
    maxWorkgroupBytes: 2 ** 14,
    features: [],
  },
];

function checkPlan({ temporaries, arenas }: Plan): void {
  temporaries.forEach((a, i) => {
    if (a.offset + a.bytes > arenas[a.arena]) {
      throw new Error(`${JSON.stringify(a)} runs past the end of its arena.`);
    }
    for (const b of temporaries.slice(0, i)) {
      const together = a.first <= b.last && b.first <= a.last;
      const overlap = a.offset < b.offset + b.bytes && b.offset < a.offset + a.bytes;
      if (a.arena !== b.arena || !together || !overlap) continue;
      throw new Error(`${JSON.stringify(a)} and ${JSON.stringify(b)} are live in the same bytes.`);
    }
  });
}

/** Lowers for a CPU and a GPU, verifying each stage, and checks that live values never overlap. */
export const planned: Subject = {
  name: 'plan',
  async run(graph) {
    for (const target of targets) checkPlan(lower(graph, target, verifyGraph));
    return undefined;
  },
};
