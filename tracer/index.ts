export { NonFiniteError } from '../compiler/checks.ts';
export type { DType, HostArray } from '../ir/dtypes.ts';
export { DTypeError, GraphError, ShapeError, TraceError } from '../ir/errors.ts';
export type { Shape } from '../ir/types.ts';
export type { MemoryUse } from '../runtime/backend.ts';
export { DeviceLostError, OutOfMemoryError } from '../runtime/errors.ts';
export type { Compiled, CompileOptions, CompileStats } from './compile/compiled.ts';
export type { SerializeOptions } from './compile/serialize.ts';
export type { KernelTiming, Profile } from './compile/profile.ts';
export { dim, type Dim, type DimOptions } from './compile/dim.ts';
export { spec, type Spec } from './compile/spec.ts';
export type { Traceable } from './compile/specialise.ts';
export { trace, Traced } from './compile/traced.ts';
export {
  arange,
  eye,
  full,
  linspace,
  ones,
  onesLike,
  tensor,
  zeros,
  zerosLike,
  type DTypeOption,
  type TensorOptions,
} from './tensor/creation.ts';
export { Device, getDevice } from './devices/device.ts';
export { fromGpuBuffer, toGpuBuffer, toGpuDevice } from './tensor/gpu-buffers.ts';
export {
  cpuDevice,
  gpuDevice,
  listDevices,
  type CpuOptions,
  type DeviceChoice,
  type GpuOptions,
} from './devices/selection.ts';

export { concat, diag, einsum, searchSorted, stack, where } from './tensor/functions.ts';
export type { TensorData } from './tensor/host-data.ts';
export type { AxisList } from './ops/arguments.ts';
export type { SortOptions } from './ops/ordering.ts';
export type { ReduceOptions, VarianceOptions } from './ops/reductions.ts';
export type { PadOptions } from './ops/padding.ts';
export type { Slice } from './ops/slicing.ts';
export { permutation, rand, categorical, randInt, randn, Rng, seed } from './tensor/random.ts';
export type { NestedArray, NumberArray } from './tensor/reading.ts';
export { Tensor, type Indices, type Operand } from './tensor/tensor.ts';
export { cond } from './transforms/cond.ts';
export { customVjp, type ArgumentGradients } from './transforms/custom-vjp.ts';
export {
  grad,
  jvp,
  stopGradient,
  valueAndGrad,
  vjp,
  type Objective,
} from './transforms/derivatives.ts';
export { hessian, jacobian } from './transforms/jacobian.ts';
export { remat } from './transforms/regions.ts';
export { scan, whileLoop, type WhileOptions, type ScanOptions } from './transforms/scan.ts';
export { vmap, type InAxes, type VmapOptions } from './transforms/vmap.ts';
export { treeLeaves, treeMap, treePaths, type Mapped } from './trees/functions.ts';
