// The devices that need no waiting for.
import type { CpuSpec } from '../ir/target-spec.ts';
import { createWasmBackend } from '../runtime/wasm/backend.ts';
import { engineInPlaceOfWasm, wasmCompiler } from './at-hand.ts';
import { engineFor, type Engine } from './engine.ts';

let hostDefault: Engine | undefined;
const wasmByThreads = new Map<number | undefined, Engine>();

export function wasmEngine(threads?: number): Engine {
  if (!wasmByThreads.has(threads)) {
    const backend = createWasmBackend({ threads });
    wasmByThreads.set(threads, engineFor(backend, wasmCompiler(backend.target as CpuSpec)));
  }
  return wasmByThreads.get(threads)!;
}

/** Where tensors are until they are moved. It must be ready at once, so it is never a GPU. */
export function defaultEngine(): Engine {
  return (hostDefault ??= engineInPlaceOfWasm() ?? wasmEngine());
}
