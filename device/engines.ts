// Opening devices. Asking again for the same one gives the same engine.
import { Compiler } from '../compiler/compiler.ts';
import type { CpuSpec } from '../ir/target-spec.ts';
import { environmentVariable, isNode } from '../runtime/platform.ts';
import { createWasmBackend } from '../runtime/wasm/backend.ts';
import type { WebGpuOptions } from '../runtime/webgpu/backend.ts';
import { engineFor, isLost, type Engine } from './engine.ts';
import { createReferenceEngine } from './reference.ts';
import { warnOnce } from './warnings.ts';

let reference: Engine | undefined;
let hostDefault: Engine | undefined;
let mayHaveGpu: Promise<boolean> | boolean | undefined;
const wasmByThreads = new Map<number | undefined, Engine>();
const fastestByThreads = new Map<number | undefined, Promise<Engine>>();
const opened = new Map<unknown, Promise<Engine>>();

export function referenceEngine(): Engine {
  return (reference ??= createReferenceEngine());
}

export function wasmEngine(threads?: number): Engine {
  if (!wasmByThreads.has(threads)) {
    const backend = createWasmBackend({ threads });
    wasmByThreads.set(threads, engineFor(backend, Compiler.forWasm(backend.target as CpuSpec)));
  }
  return wasmByThreads.get(threads)!;
}

/** Where tensors are until they are moved. It must be ready at once, so it is never a GPU. */
export function defaultEngine(): Engine {
  return (hostDefault ??=
    environmentVariable('TRACEFUSE_DEVICE') === 'reference' ? referenceEngine() : wasmEngine());
}

export function nativeEngine(threads: number | undefined): Promise<Engine> {
  return openOnce(`native ${threads}`, async () => {
    const { createNativeBackend, programStore } = await import('../runtime/native/backend.ts');
    const backend = await createNativeBackend({ threads });
    return engineFor(backend, await Compiler.for(backend.target), programStore);
  });
}

export async function fastestCpuEngine(threads?: number): Promise<Engine> {
  if (!isNode) return wasmEngine(threads);
  if (!fastestByThreads.has(threads)) {
    fastestByThreads.set(
      threads,
      nativeEngine(threads).catch((error) => wasmInstead(error, threads)),
    );
  }
  return fastestByThreads.get(threads)!;
}

/** Someone who has a C compiler expects its speed, and should hear why they do not get it. */
async function wasmInstead({ message }: Error, threads: number | undefined): Promise<Engine> {
  if (
    process.platform !== 'win32' &&
    (await import('../runtime/native/compiler.ts')).hasCompiler()
  ) {
    warnOnce(
      'native',
      `using 'wasm', which is slower than 'native'. ${message} To choose it without this warning, set TRACEFUSE_DEVICE=wasm.`,
    );
  }
  return wasmEngine(threads);
}

export async function gpuEngine(options: WebGpuOptions): Promise<Engine> {
  const open = (chosen: WebGpuOptions): Promise<Engine> =>
    openOnce(chosen.device ?? JSON.stringify(chosen), async () => {
      const { createWebGpuBackend } = await import('../runtime/webgpu/backend.ts');
      const backend = await createWebGpuBackend(chosen);
      return engineFor(backend, await Compiler.for(backend.target));
    });
  const { hardwareOnly, ...choice } = options;
  // Hardware comes first among adapters, so both ways of asking share one device where there is any.
  const shared = await opened.get(JSON.stringify(choice))?.catch(() => undefined);
  if (!hardwareOnly) return open(choice);
  if (shared && isHardware(shared)) return trusted(await open(choice));
  const engine = await open(options);
  if (!opened.has(JSON.stringify(choice)))
    opened.set(JSON.stringify(choice), Promise.resolve(engine));
  return trusted(engine);
}

class FaultyGpuError extends Error {}

const faults = new WeakMap<Engine, Promise<string | undefined>>();

async function trusted(engine: Engine): Promise<Engine> {
  if (!faults.has(engine)) {
    const trial = import('./trial.ts').then(({ faultOf }) => faultOf(engine));
    faults.set(
      engine,
      trial.catch(({ message }: Error) => message),
    );
  }
  const fault = await faults.get(engine);
  if (!fault) return engine;
  throw new FaultyGpuError(
    `The GPU (${engine.backend.description}) failed a test with known answers: ${fault}. Update its driver, or choose the device 'webgpu' to use it anyway.`,
  );
}

export async function autoEngine(): Promise<Engine> {
  const gpu = (await (mayHaveGpu ??= mayHaveAdapter()))
    ? await gpuEngine({ hardwareOnly: true }).catch((error) => {
        if (error instanceof FaultyGpuError) warnOnce('gpu', `using the CPU. ${error.message}`);
        return undefined;
      })
    : undefined;
  mayHaveGpu = gpu !== undefined;
  return gpu ?? fastestCpuEngine();
}

/** A page can tell without fetching the WebGPU device. */
async function mayHaveAdapter(): Promise<boolean> {
  return isNode || Boolean(await globalThis.navigator?.gpu?.requestAdapter().catch(() => null));
}

/** Those that work here, fastest first. */
export async function listEngines(): Promise<Engine[]> {
  const { listAdapters } = await import('../runtime/webgpu/adapters.ts');
  const gpus: Engine[] = [];
  for (const adapter of (await listAdapters()).keys()) {
    const engine = await gpuEngine(adapter === 0 ? {} : { adapter }).catch(() => undefined);
    if (engine) gpus.push(engine);
  }
  const cpus = new Set([await fastestCpuEngine(), wasmEngine()]);
  return [...gpus.filter(isHardware), ...cpus, ...gpus.filter((engine) => !isHardware(engine))];
}

function isHardware({ compiler }: Engine): boolean {
  return compiler?.target.language === 'wgsl' && compiler.target.hardware;
}

async function openOnce(key: unknown, open: () => Promise<Engine>): Promise<Engine> {
  let opening = opened.get(key);
  if (!opening) opened.set(key, (opening = open()));
  const forget = (): unknown => opened.get(key) === opening && opened.delete(key);
  const engine = await opening.catch((error) => {
    forget();
    throw error;
  });
  if (!isLost(engine)) return engine;
  forget();
  if (typeof key === 'string') return openOnce(key, open);
  throw new Error('gpuDevice: that GPUDevice was lost. Request a new one from its adapter.');
}
