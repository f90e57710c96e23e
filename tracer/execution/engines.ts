import type { Backend, Executable } from '../../runtime/backend.ts';
import { environmentVariable } from '../../runtime/platform.ts';
import { createWasmBackend } from '../../runtime/wasm/backend.ts';
import { buildProgram } from '../program.ts';
import type { Engine } from './engine.ts';
import { createReferenceEngine } from './reference.ts';

export function engineFor(backend: Backend, builder = buildProgram): Engine {
  return {
    kind: backend.kind,
    backend,
    target: backend.target,
    build(graph, tunes) {
      let built = builder(graph, backend.target);
      const loadTuned = async (): Promise<Executable> => {
        built = await built.tuned(backend);
        return backend.load(built.program);
      };
      return {
        get program() {
          return built.program;
        },
        source: () => built.source(),
        load: tunes && backend.kind === 'webgpu' ? loadTuned : () => backend.load(built.program),
      };
    },
  };
}

let reference: Engine | undefined;
let hostDefault: Engine | undefined;
const wasmByThreads = new Map<number | undefined, Engine>();

export function referenceEngine(): Engine {
  return (reference ??= createReferenceEngine());
}

export function wasmEngine(threads?: number): Engine {
  let engine = wasmByThreads.get(threads);
  if (!engine) wasmByThreads.set(threads, (engine = engineFor(createWasmBackend({ threads }))));
  return engine;
}

/** Where tensors are until they are moved. It must be ready at once, so it is never a GPU. */
export function defaultEngine(): Engine {
  return (hostDefault ??=
    environmentVariable('TRACEFUSE_DEVICE') === 'reference' ? referenceEngine() : wasmEngine());
}
