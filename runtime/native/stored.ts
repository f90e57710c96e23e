import type { Backend } from '../backend.ts';
import { storedLibraries, type NativeBinary } from './binary.ts';
import { openNative } from './open.ts';

/** A backend for one stored program. It neither needs nor imports a way to compile. */
export function openStored(binary: NativeBinary, threads?: number): Promise<Backend> {
  return openNative(storedLibraries(binary), { threads });
}
