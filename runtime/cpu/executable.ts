import type { Program } from '../../ir/program.ts';
import { bytesOf } from '../../ir/types.ts';
import type { DeviceBuffer, Eventually, Executable, Profiled } from '../backend.ts';
import type { Heap, HeapBuffer } from './heap.ts';
import { workspaceSlot, type RunPlan } from './plan.ts';
import { Prepared } from './prepared.ts';

/** A plan with its kernels loaded. */
export interface Runner {
  /** `addresses` has one for each slot. Each dispatch adds its time to `milliseconds`, if given. */
  run(addresses: Float64Array, milliseconds?: Float64Array): Eventually<void>;
  dispose(): void;
}

/**
 * Gives a runner its buffers. The workspace is held only during a run, so programs share that
 * memory, and everything is allocated before any step can change an input.
 */
export class CpuExecutable implements Executable {
  private readonly heap: Heap;
  private readonly dispatches: number;
  /** The constants, and then the prepared buffers. */
  private readonly kept: HeapBuffer[];
  private readonly prepared: Prepared | undefined;
  private readonly addresses: Float64Array;
  private readonly inputBytes: number[];
  /** For each output, the input that it overwrites, if any. */
  private readonly aliased: (number | undefined)[];
  /** The workspace, and then each output that needs a buffer. */
  private readonly allocations: number[];
  private runner: Runner | undefined;

  constructor(heap: Heap, program: Program, plan: RunPlan, runner: Runner) {
    this.heap = heap;
    this.runner = runner;
    this.dispatches = plan.dispatches;
    this.inputBytes = program.inputs.map(bytesOf);
    this.aliased = program.outputs.map(() => undefined);
    for (const { input, output } of program.aliases) this.aliased[output] = input;
    const fresh = program.outputs.filter((_, output) => this.aliased[output] === undefined);
    this.allocations = [plan.workspaceBytes, ...fresh.map(bytesOf)];

    this.addresses = new Float64Array(plan.slots);
    const { constants, preparation } = program;
    this.kept = heap.allocateAll([
      ...constants.map(({ length }) => length),
      ...(preparation?.bytes ?? []),
    ]);
    this.addresses.set(
      this.kept.map(({ address }) => address),
      plan.slots - this.kept.length,
    );
    constants.forEach((bytes, at) => heap.memory.write(this.kept[at].address, bytes));
    this.prepared = preparation && new Prepared(heap, preparation, this.kept[constants.length]);
  }

  run(inputs: readonly DeviceBuffer[], milliseconds?: Float64Array): Eventually<DeviceBuffer[]> {
    const { heap, addresses, runner } = this;
    if (!runner) throw new Error('This program has been disposed.');
    this.check(inputs);
    let slot = workspaceSlot + 1;
    for (const input of inputs) addresses[slot++] = heap.addressOf(input);
    const allocated = heap.allocateAll(this.allocations);
    const workspace = allocated[0];
    addresses[workspaceSlot] = workspace.address;
    let next = 1;
    const outputs = this.aliased.map((at) => (at === undefined ? allocated[next++] : inputs[at]));
    for (const output of outputs) addresses[slot++] = heap.change(output);
    const keepPrepared = this.prepared?.begin(inputs);

    const succeed = (): DeviceBuffer[] => {
      keepPrepared?.();
      heap.free(workspace);
      return outputs;
    };
    const fail = (error: unknown): never => {
      for (const buffer of allocated) heap.free(buffer);
      throw error;
    };
    let running: Eventually<void>;
    try {
      running = runner.run(addresses, milliseconds);
    } catch (error) {
      return fail(error);
    }
    return running ? running.then(succeed, fail) : succeed();
  }

  async profile(inputs: readonly DeviceBuffer[]): Promise<Profiled> {
    const milliseconds = new Float64Array(this.dispatches);
    const outputs = await this.run(inputs, milliseconds);
    return { outputs, milliseconds: [...milliseconds] };
  }

  dispose(): void {
    this.runner?.dispose();
    this.runner = undefined;
    for (const buffer of this.kept.splice(0)) this.heap.free(buffer);
  }

  /** Kernels check no bounds, so a short buffer would let them into its neighbour. */
  private check(inputs: readonly DeviceBuffer[]): void {
    const { inputBytes } = this;
    if (inputs.length !== inputBytes.length) {
      throw new Error(`The program takes ${inputBytes.length} inputs, not ${inputs.length}.`);
    }
    for (let at = 0; at < inputs.length; at++) {
      if (inputs[at].bytes >= inputBytes[at]) continue;
      throw new Error(`Input ${at} needs ${inputBytes[at]} bytes, but has ${inputs[at].bytes}.`);
    }
  }
}
