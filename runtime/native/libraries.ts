import type { Program } from '../../ir/program.ts';
import { usableCores } from '../cpu/threads.ts';
import { nodeBuiltin } from '../platform.ts';
import { platformName, symbolOf, type KernelLibrary, type NativeProgram } from './binary.ts';
import { cachedLibrary, digest } from './cache.ts';
import { compile, findCompiler } from './compiler.ts';
import { supportSource } from './support-source.ts';
import { kernelFlags } from './target.ts';

/** Less source than this compiles in about the time that a compiler takes to start. */
const leastBatchCharacters = 8000;

export function buildSupport(): Promise<string> {
  // Its threads may outlive the Node worker that loaded it.
  const resident = process.platform === 'linux' ? ['-Wl,-z,nodelete'] : [];
  return build(supportSource, ['-std=gnu11', '-O1', '-pthread', ...resident]);
}

/** Compiles a program's kernels in one batch for each core. */
export function buildKernels(program: Program): Promise<KernelLibrary[]> {
  const sources = program.kernels.map(
    ({ code }, kernel) => `#define kernel ${symbolOf(kernel)}\n${code}\n#undef kernel\n`,
  );
  const flags = kernelFlags(program.target.features);
  return Promise.all(
    batches(sources).map(async (kernels) => {
      const path = await build(kernels.map((kernel) => sources[kernel]).join(''), flags);
      return { path, kernels };
    }),
  );
}

export async function withBinary(program: Program): Promise<NativeProgram> {
  const read = (path: string): Uint8Array => new Uint8Array(nodeBuiltin('fs').readFileSync(path));
  const support = read(await buildSupport());
  const built = await buildKernels(program);
  const libraries = built.map(({ path, kernels }) => ({ code: read(path), kernels }));
  return { ...program, binary: { platform: platformName(), support, libraries } };
}

async function build(source: string, flags: readonly string[]): Promise<string> {
  const compiler = findCompiler();
  const key = digest(JSON.stringify([platformName(), compiler.identity, flags]) + source);
  return cachedLibrary(key, (path) => compile(compiler, source, flags, path));
}

/** Deals out the sources, longest first, each to the batch that has least. */
function batches(sources: readonly string[]): number[][] {
  const characters = sources.reduce((total, { length }) => total + length, 0);
  const count = Math.min(
    usableCores(),
    sources.length,
    Math.ceil(characters / leastBatchCharacters),
  );
  const dealt = Array.from({ length: count }, () => ({ size: 0, kernels: [] as number[] }));
  for (const kernel of [...sources.keys()].sort((a, b) => sources[b].length - sources[a].length)) {
    const lightest = dealt.reduce((least, batch) => (batch.size < least.size ? batch : least));
    lightest.size += sources[kernel].length;
    lightest.kernels.push(kernel);
  }
  return dealt.map(({ kernels }) => kernels);
}
