import type { CpuSpec } from '../../ir/target-spec.ts';

/** Widest first. Every processor with AVX-512 has AVX2. */
const instructionSets = [
  {
    feature: 'avx512',
    name: 'AVX-512',
    lanes: 16,
    registers: 32,
    flags: [
      '-mavx512f',
      '-mavx512dq',
      '-mavx512bw',
      '-mavx512vl',
      '-mfma',
      '-mtune=skylake-avx512',
    ],
  },
  {
    feature: 'avx2',
    name: 'AVX2',
    lanes: 8,
    registers: 16,
    flags: ['-mavx2', '-mfma', '-mtune=skylake'],
  },
  { feature: 'neon', name: 'NEON', lanes: 4, registers: 32, flags: [] },
];

const baseline = {
  feature: undefined,
  name: '128-bit vectors',
  lanes: 4,
  registers: 16,
  flags: [],
};

export const vectorFeatures: readonly string[] = [
  ...instructionSets.map(({ feature }) => feature),
  'avx512-vnni',
  'avx512-bf16',
];

export function instructionSet(
  features: readonly string[],
): (typeof instructionSets)[number] | typeof baseline {
  return instructionSets.find(({ feature }) => features.includes(feature)) ?? baseline;
}

export function nativeTarget(features: readonly string[], threads: number): CpuSpec {
  const { feature, lanes, registers } = instructionSet(features);
  return {
    language: 'c',
    lanes,
    registers,
    fusedMultiplyAdd: feature !== undefined,
    threads,
    features,
  };
}

/** Schedules have already unrolled and vectorised, so more optimisation only costs time. */
export function kernelFlags(features: readonly string[]): string[] {
  const meaning = ['-std=gnu11', '-fwrapv', '-fno-strict-aliasing', '-ffp-contract=off'];
  // Neither changes a value: nothing reads errno or the exception flags.
  const unobserved = ['-fno-math-errno', '-fno-trapping-math'];
  const lean = ['-O1', '-fno-stack-protector', '-fno-asynchronous-unwind-tables'];
  return [...meaning, ...unobserved, ...lean, ...instructionSet(features).flags, '-lm'];
}
