import type { Program } from '../../ir/program.ts';
import { nodeBuiltin } from '../platform.ts';
import { buildKernels, buildSupport, install, platformName } from './libraries.ts';
import type { KernelLibrary } from './libraries.ts';

/** All the machine code that a program needs. Its target names the instructions that it uses. */
export interface NativeBinary {
  /** Of the support library's functions and of how steps are encoded for it. */
  readonly version: number;
  readonly platform: string;
  readonly support: Uint8Array;
  readonly libraries: readonly { readonly code: Uint8Array; readonly kernels: readonly number[] }[];
}

/** Plain data, like any program. One with a `binary` loads with no compiler. */
export interface NativeProgram extends Program {
  readonly binary?: NativeBinary;
}

const version = 1;

export async function withBinary(program: NativeProgram): Promise<NativeProgram> {
  if (program.binary) return program;
  const read = (path: string): Uint8Array => new Uint8Array(nodeBuiltin('fs').readFileSync(path));
  const support = read(await buildSupport());
  const built = await buildKernels(program);
  const libraries = built.map(({ path, kernels }) => ({ code: read(path), kernels }));
  return { ...program, binary: { version, platform: platformName(), support, libraries } };
}

export function supportPath(binary: NativeBinary | undefined): Promise<string> {
  return binary ? install(checked(binary).support) : buildSupport();
}

export function kernelLibraries(program: NativeProgram): Promise<KernelLibrary[]> {
  if (!program.binary) return buildKernels(program);
  const { libraries } = checked(program.binary);
  return Promise.all(
    libraries.map(async ({ code, kernels }) => ({ path: await install(code), kernels })),
  );
}

function checked(binary: NativeBinary): NativeBinary {
  if (binary.version > version) {
    throw new Error('This native program was made by a later tracefuse. Upgrade to run it.');
  }
  if (binary.platform !== platformName()) {
    throw new Error(
      `This native program was built for ${binary.platform}, not ${platformName()}. ` +
        "Compile it again here, or for 'wasm', which runs anywhere.",
    );
  }
  return binary;
}
