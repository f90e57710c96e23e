import type { Backend } from '../backend.ts';
import { buildKernels, buildSupport } from './libraries.ts';
import { openNative, type NativeOptions } from './open.ts';

export { programStore } from './cache.ts';

/** Rejects where koffi or a working C compiler is missing. Only the first call ever runs the compiler. */
export function createNativeBackend(options: NativeOptions = {}): Promise<Backend> {
  return openNative({ support: buildSupport, kernels: buildKernels }, options);
}
