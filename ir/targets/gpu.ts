import type { GpuTarget } from '../target.ts';
import type { GpuSpec } from '../target-spec.ts';

export function gpuTarget(spec: GpuSpec): GpuTarget {
  const { hardware } = spec;
  return {
    ...spec,
    spec,
    lanes: 4,
    alignment: 256,
    // llvmpipe silently ends an invocation's loops after that many.
    maxIterations: hardware ? Infinity : 65535,
    hasF64: false,
    canBranch: false,
    sharesBuffers: false,
    hasStrictFloats: false,
    runsInLockstep: true,
    mayReadPast: false,
    hasMaskedStores: false,
    canPrefetch: false,
    loadsHalves: false,
    hasIntegerDots: false,
    hasByteDots: false,
    roundsToBf16: false,
    tuning: {
      workgroupSize: 64,
      busyTasks: hardware ? 8192 : 64,
      taskWork: 1,
      lineSteps: { copy: 1, scatter: 1, merge: 16 },
      ownColumns: 1,
      serialSteps: 8192,
      // On hardware a team shares each row, so a row can be longer.
      reduction: hardware
        ? { longest: 65536, longestOfFew: 8192, piece: 1024 }
        : { longest: 8192, longestOfFew: 8192, piece: 1024 },
      columnReduction: hardware ? { longest: 1024, piece: 512 } : { longest: 256, piece: 128 },
      depthSplit: {
        enoughResults: Infinity,
        wantedResults: hardware ? 2 ** 19 : 2 ** 16,
        maxPieces: 256,
      },
      maxTeam: hardware ? Math.min(128, spec.maxWorkgroupSize) : 1,
      storesPanels: false,
      dotRows: 0,
      attentionElements: hardware ? 128 : 512,
      partKeys: hardware ? 64 : 256,
      compilesSlowly: !hardware,
    },
  };
}
