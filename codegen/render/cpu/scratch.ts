import { cacheLine } from '../../../ir/target-spec.ts';
import { type Kernel, type Memory, storedBytes } from '../../kernel/ir.ts';

/** Where a local memory starts in its thread's scratch. */
export function scratchOffset(kernel: Kernel, memory: Memory): number {
  return localBytes(kernel.memories.slice(0, memory.id));
}

/** The scratch that each thread needs for a kernel's local memories. */
export function scratchBytes(kernel: Kernel): number {
  return localBytes(kernel.memories);
}

function localBytes(memories: readonly Memory[]): number {
  return memories
    .filter(({ space }) => space === 'local')
    .map(({ length, stored }) => Math.ceil((length * storedBytes[stored]) / cacheLine) * cacheLine)
    .reduce((total, bytes) => total + bytes, 0);
}
