import type { CpuTarget, GpuTarget, Target } from '../target.ts';
import type { CpuSpec, GpuSpec, TargetSpec } from '../target-spec.ts';
import { cpuTarget } from './cpu.ts';
import { gpuTarget } from './gpu.ts';

export function targetFor(spec: CpuSpec): CpuTarget;
export function targetFor(spec: GpuSpec): GpuTarget;
export function targetFor(spec: TargetSpec): Target;
export function targetFor(spec: TargetSpec): Target {
  return spec.language === 'wgsl' ? gpuTarget(spec) : cpuTarget(spec);
}
