import type { CpuTarget } from '../target.ts';
import { cacheLine, type CpuSpec, lineElements, vectorSetOf } from '../target-spec.ts';

export function cpuTarget(spec: CpuSpec): CpuTarget {
  // AddressSanitizer sees no masked access, and would object to reading past a buffer.
  const isWatched = spec.features.includes('address-sanitizer');
  return {
    ...spec,
    spec,
    maxBindings: 32,
    maxBindingBytes: Infinity,
    alignment: cacheLine,
    maxIterations: Infinity,
    hasF64: true,
    canBranch: true,
    sharesBuffers: true,
    hasStrictFloats: true,
    runsInLockstep: false,
    mayReadPast: !isWatched,
    hasMaskedStores: spec.features.includes('avx512') && !isWatched,
    canPrefetch: spec.language === 'c',
    loadsHalves: vectorSetOf(spec) !== 'portable' && !isWatched,
    hasIntegerDots: spec.language === 'wasm' || vectorSetOf(spec) !== 'portable',
    hasByteDots: spec.lanes === 16 && spec.features.includes('avx512-vnni'),
    roundsToBf16:
      spec.precision === 'bf16' && spec.lanes === 16 && spec.features.includes('avx512-bf16'),
    tuning: {
      workgroupSize: 1,
      busyTasks: spec.threads,
      taskWork: 4096,
      lineSteps: { copy: 256, scatter: 64, merge: 256 },
      ownColumns: lineElements,
      serialSteps: Infinity,
      reduction: { longest: 65536, longestOfFew: 32768, piece: 8192 },
      columnReduction: { longest: 256, piece: 128 },
      depthSplit: { enoughResults: 2 ** 14, wantedResults: 2 ** 16, maxPieces: 16 },
      maxTeam: 1,
      storesPanels: true,
      dotRows: 12,
      attentionElements: 32 * spec.lanes,
      partKeys: 256,
      compilesSlowly: false,
    },
  };
}
