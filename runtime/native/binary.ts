import type { Program } from '../../ir/program.ts';
import { nodeBuiltin } from '../platform.ts';
import { cachedLibrary, digest } from './cache.ts';

/** A library file, and the positions in the program of the kernels that it defines. */
export interface KernelLibrary {
  readonly path: string;
  readonly kernels: readonly number[];
}

/** Where a backend gets machine code: from the C compiler, or out of a stored program. */
export interface Libraries {
  support(): Promise<string>;
  kernels(program: Program): Promise<KernelLibrary[]>;
}

/**
 * All the machine code that a program needs. A change to the support library's functions, or to how
 * steps are encoded for it, is a change to the stored format.
 */
export interface NativeBinary {
  readonly platform: string;
  readonly support: Uint8Array;
  readonly libraries: readonly { readonly code: Uint8Array; readonly kernels: readonly number[] }[];
}

/** Plain data, like any program. One with a `binary` loads with no compiler. */
export interface NativeProgram extends Program {
  readonly binary?: NativeBinary;
}

export function symbolOf(kernel: number): string {
  return `kernel${kernel}`;
}

export function platformName(): string {
  return `${process.platform}-${process.arch}`;
}

export function storedLibraries({ platform, support, libraries }: NativeBinary): Libraries {
  const install = async (code: Uint8Array): Promise<string> => {
    if (platform !== platformName()) {
      throw new Error(
        `This native program was built for ${platform}, not ${platformName()}. ` +
          "Compile it again here, or for 'wasm', which runs anywhere.",
      );
    }
    return cachedLibrary(digest(code), (path) => nodeBuiltin('fs/promises').writeFile(path, code));
  };
  return {
    support: () => install(support),
    kernels: () =>
      Promise.all(
        libraries.map(async ({ code, kernels }) => ({ path: await install(code), kernels })),
      ),
  };
}
