/** What a device says of itself. Plain data, which is stored with a program. */
export type TargetSpec = CpuSpec | GpuSpec;

export interface CpuSpec {
  readonly language: 'wasm' | 'c';
  /** 32-bit lanes in a vector register. */
  readonly lanes: number;
  /** Vector registers that the machine's compiler can allocate. */
  readonly registers: number;
  /** Whether a multiply-add is one instruction. */
  readonly fusedMultiplyAdd: boolean;
  readonly threads: number;
  /** Set for one program, whose matmuls may round their operands to it. */
  readonly precision?: 'bf16';
  /** Instruction sets and engine features that generated code may rely on. */
  readonly features: readonly string[];
}

export interface GpuSpec {
  readonly language: 'wgsl';
  /** Software drivers want large register tiles and no workgroup memory; hardware the opposite. */
  readonly hardware: boolean;
  /** Storage buffers that one kernel may bind. */
  readonly maxBindings: number;
  readonly maxBindingBytes: number;
  readonly maxWorkgroupSize: number;
  readonly maxWorkgroupBytes: number;
  /** Invocations in a subgroup, where the device has subgroups and they are all of one size. */
  readonly subgroupSize?: number;
  /** WebGPU features that generated code may rely on. */
  readonly features: readonly string[];
}

/** The WGSL language feature that lets a kernel read a storage texture. */
export const storageTextures = 'readonly_and_readwrite_storage_textures';

/** A CPU's, in bytes and in four-byte elements. */
export const cacheLine = 64;
export const lineElements = cacheLine / 4;

/** Lines this many elements apart fall in one set of an L1 cache. */
export const setElements = 1024;

/** `portable` leaves everything to the C compiler's or the engine's vectors, and suits any processor. */
export type VectorSet = 'avx512' | 'avx2' | 'neon' | 'portable';

export function vectorSetOf({ features, lanes }: CpuSpec): VectorSet {
  if (lanes === 16 && features.includes('avx512')) return 'avx512';
  if (lanes === 8 && features.includes('avx2')) return 'avx2';
  return lanes === 4 && features.includes('neon') ? 'neon' : 'portable';
}
