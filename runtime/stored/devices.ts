import type { Program } from '../../ir/program.ts';
import { storageTextures, type GpuSpec } from '../../ir/target-spec.ts';
import type { Backend, BackendKind } from '../backend.ts';
import type { NativeProgram } from '../native/binary.ts';
import { isNode } from '../platform.ts';

/** Options of `loadProgram`. */
export interface LoadOptions {
  /**
   * A program runs only on the kind of device that it was compiled for, which is the default. Name
   * a kind, or pass a `Device`, to refuse other programs. A `GPUDevice` is used as it is.
   */
  readonly device?: 'auto' | BackendKind | { readonly kind: string } | GPUDevice;
  /** For Wasm and native programs. By default, one for each usable core. */
  readonly threads?: number;
}

const kinds = { wasm: 'wasm', c: 'native', wgsl: 'webgpu' } as const;

/** A backend of the program's own. Only the code for its kind of device is fetched. */
export async function openBackend(program: NativeProgram, options: LoadOptions): Promise<Backend> {
  const { device = 'auto', threads } = options;
  const kind = kinds[program.target.language];
  const gpu = typeof device === 'object' && 'queue' in device ? device : undefined;
  const asked = gpu ? 'webgpu' : typeof device === 'string' ? device : (device as Backend).kind;
  if (asked !== 'auto' && asked !== kind) {
    throw new Error(
      `loadProgram: the program was compiled for '${kind}', so it cannot run on '${asked}'. ` +
        'Compile and serialize it once for each kind of device.',
    );
  }
  if (kind === 'wasm') return (await import('../wasm/backend.ts')).createWasmBackend({ threads });
  if (kind === 'native') {
    if (!isNode) throw new Error('loadProgram: a native program needs Node.js.');
    return (await import('../native/stored.ts')).openStored(program.binary!, threads);
  }
  const backend = await (await import('../webgpu/backend.ts')).createWebGpuBackend({ device: gpu });
  const lack = shortfall(program, backend.target);
  if (!lack) return backend;
  backend.dispose();
  throw new Error(
    `loadProgram: the program needs ${lack}. Compile it here, or serialize it with { portable: true }.`,
  );
}

/** Goes by what the kernels use, which is often less than the adapter that compiled them had. */
function shortfall({ kernels }: Program, offered: GpuSpec): string | undefined {
  for (const { code, writes, workgroupSize } of kernels) {
    if (writes.length > offered.maxBindings) {
      return `${writes.length} storage buffers in a kernel, but this GPU allows ${offered.maxBindings}`;
    }
    if (workgroupSize > offered.maxWorkgroupSize) {
      return `workgroups of ${workgroupSize}, but this GPU allows ${offered.maxWorkgroupSize}`;
    }
    const shared = workgroupBytes(String(code));
    if (shared > offered.maxWorkgroupBytes) {
      return `${shared} bytes of workgroup memory, but this GPU allows ${offered.maxWorkgroupBytes}`;
    }
    if (String(code).includes('enable f16') && !offered.features.includes('shader-f16')) {
      return 'shader-f16, which this GPU lacks';
    }
    // Dawn, in Node, always has them.
    const gpu = globalThis.navigator?.gpu;
    const lacksTextures = gpu && !gpu.wgslLanguageFeatures?.has(storageTextures);
    if (lacksTextures && String(code).includes('texture_storage')) {
      return `${storageTextures}, which this browser lacks`;
    }
  }
  return undefined;
}

/** WebGPU has no reflection, so this reads the declarations that the renderer writes. */
function workgroupBytes(code: string): number {
  const arrays = [...code.matchAll(/var<workgroup> \w+: array<(?:vec(\d))?\S+, (\d+)>/g)];
  return arrays.reduce((sum, [, lanes = 1, count]) => sum + 4 * Number(lanes) * Number(count), 0);
}
