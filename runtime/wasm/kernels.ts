import type { Heap, HeapBuffer } from '../cpu/heap.ts';
import type { WasmMemory } from './memory.ts';

export interface LoadedKernel {
  /** `table` is the address of the arguments' addresses. Runs the tasks from `begin` to `end`. */
  readonly run: (table: number, scratch: number, begin: number, end: number) => void;
  /** Where workers keep their instance. A later kernel takes it over, so they hold few. */
  readonly slot: number;
  /** Tells apart the kernels that have had a slot. */
  readonly serial: number;
  readonly key: string;
  readonly code: Uint8Array;
  /** The code, in memory where workers can read it. */
  published?: HeapBuffer;
  users: number;
}

/** V8 optimises a function once this many bytes of its baseline code have run. */
const tieringBudget = 1_800_000;

/** The instances that loaded programs use, one for each distinct module. */
export class KernelCache {
  private readonly memory: WasmMemory;
  private readonly heap: Heap;
  private readonly kernels = new Map<string, LoadedKernel>();
  private readonly freeSlots: number[] = [];
  private serial = 0;

  constructor(memory: WasmMemory, heap: Heap) {
    this.memory = memory;
    this.heap = heap;
  }

  acquire(code: Uint8Array): LoadedKernel {
    const key = code.join();
    const kernel = this.kernels.get(key) ?? this.instantiate(key, code);
    kernel.users++;
    return kernel;
  }

  release(kernel: LoadedKernel): void {
    if (--kernel.users > 0) return;
    this.kernels.delete(kernel.key);
    this.freeSlots.push(kernel.slot);
    if (kernel.published) this.heap.free(kernel.published);
  }

  /** Workers never return to their event loops, so code reaches them through the memory. */
  publish(kernel: LoadedKernel): void {
    if (kernel.published) return;
    kernel.published = this.heap.allocate(kernel.code.length);
    this.memory.write(kernel.published.address, kernel.code);
  }

  private instantiate(key: string, unshared: Uint8Array): LoadedKernel {
    const code = Uint8Array.from(unshared);
    if (this.memory.isShared) markMemoryShared(code);
    const env = { memory: this.memory.wasm, fmod: (x: number, y: number): number => x % y };
    const imports = { env, Math: Math as unknown as WebAssembly.ModuleImports };
    const { exports } = new WebAssembly.Instance(new WebAssembly.Module(code), imports);
    const run = exports.run as LoadedKernel['run'];
    const slot = this.freeSlots.pop() ?? this.kernels.size;
    const kernel = { run, slot, serial: ++this.serial, key, code, users: 0 };
    this.kernels.set(key, kernel);
    return kernel;
  }
}

/**
 * Starts the optimising compiler now, because a call that begins in baseline code stays there.
 * V8 counts a function's whole length for each call, even one with no tasks.
 */
export function warmUp({ run, code }: LoadedKernel): void {
  for (let spent = 0; spent < tieringBudget; spent += code.length) run(0, 0, 0, 0);
}

/**
 * A module must declare whether its memory is shared, and a stored program runs either way. The
 * import section comes second, and ends with the memory's flags, minimum and 3-byte maximum.
 */
function markMemoryShared(code: Uint8Array): void {
  const preambleBytes = 8;
  const sharedFlag = 2;
  code[sectionEnd(code, sectionEnd(code, preambleBytes)) - 5] |= sharedFlag;
}

function sectionEnd(code: Uint8Array, start: number): number {
  let size = 0;
  for (let at = start + 1, shift = 0; ; at++, shift += 7) {
    size |= (code[at] & 0x7f) << shift;
    if ((code[at] & 0x80) === 0) return at + 1 + size;
  }
}
