import type { Preparation } from '../../ir/program.ts';
import type { DeviceBuffer } from '../backend.ts';
import type { Heap, HeapBuffer } from './heap.ts';

const flags = { stale: Uint8Array.of(1, 0, 0, 0), current: new Uint8Array(4) };

/** Tells a program whether what it derived from its inputs in an earlier run still holds. */
export class Prepared {
  private readonly heap: Heap;
  private readonly sources: readonly number[];
  private readonly flag: HeapBuffer;
  /** Of the sources, in the last run that succeeded. */
  private editions: number[] | undefined;

  constructor(heap: Heap, { inputs }: Preparation, flag: HeapBuffer) {
    this.heap = heap;
    this.sources = inputs;
    this.flag = flag;
  }

  /** Sets the flag for a run, and returns what to call if that succeeds. */
  begin(inputs: readonly DeviceBuffer[]): () => void {
    const editions = this.sources.map((at) => (inputs[at] as HeapBuffer).edition);
    const isCurrent = this.editions?.every((edition, at) => edition === editions[at]);
    this.heap.memory.write(this.flag.address, isCurrent ? flags.current : flags.stale);
    this.editions = undefined;
    return () => (this.editions = editions);
  }
}
