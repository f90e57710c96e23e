import type { Program } from '../../ir/program.ts';
import type { Lengths } from '../../ir/sizes/formula.ts';
import type { CpuSpec } from '../../ir/target-spec.ts';
import { bytesOf } from '../../ir/types.ts';
import type { DeviceBuffer, Eventually, Executable, Profiled } from '../backend.ts';
import { ByLengths } from '../by-lengths.ts';
import type { Heap, HeapBuffer } from './heap.ts';
import { firstInputSlot, planProgram, type RunPlan, workspaceSlot } from './plan.ts';
import { isSupply, Prepared } from './prepared.ts';
import type { PlanRun, Runner } from './runner.ts';

/** All that depends on the lengths of a call. */
interface Sized {
  readonly plan: RunPlan;
  readonly run: PlanRun;
  readonly inputBytes: readonly number[];
  /** The workspace, and then each output that needs a buffer. */
  readonly allocations: readonly number[];
  /** For the last constant, if the program has named axes. */
  readonly lengths: Uint8Array | undefined;
}

/**
 * Gives a runner its buffers. The workspace is held only during a run, so programs share that
 * memory, and everything is allocated before any step can change an input.
 */
export class CpuExecutable implements Executable {
  readonly suppliable: ReadonlySet<number> | undefined;
  private readonly heap: Heap;
  private readonly sized: ByLengths<Sized>;
  private readonly lastConstant: HeapBuffer | undefined;
  /** The constants, and then the prepared buffers. */
  private readonly kept: HeapBuffer[];
  private readonly prepared: Prepared | undefined;
  private readonly addresses: Float64Array;

  /** For each output, the input that it overwrites, if any. */
  private readonly aliased: (number | undefined)[];

  private runner: Runner | undefined;

  constructor(heap: Heap, program: Program, target: CpuSpec, runner: Runner) {
    this.heap = heap;
    this.runner = runner;
    this.aliased = program.outputs.map(() => undefined);
    for (const { input, output } of program.aliases) this.aliased[output] = input;
    this.sized = new ByLengths(program, (fixed) => {
      const plan = planProgram(fixed, target);
      const fresh = fixed.outputs.filter((_, output) => this.aliased[output] === undefined);
      return {
        plan,
        run: runner.prepare(plan),
        inputBytes: fixed.inputs.map(bytesOf),
        allocations: [plan.workspaceBytes, ...fresh.map(bytesOf)],
        lengths: program.named && fixed.constants.at(-1),
      };
    });
    if (!program.named) this.sized.at();
    const { constants, preparation } = program;
    this.kept = heap.allocateAll([
      ...constants.map(({ length }) => length),
      ...(preparation?.bytes ?? []),
    ]);
    const passed = firstInputSlot + program.inputs.length + program.outputs.length;
    this.addresses = new Float64Array(passed + this.kept.length);
    this.addresses.set(
      this.kept.map(({ address }) => address),
      passed,
    );
    this.lastConstant = this.kept[constants.length - 1];
    constants.forEach((bytes, at) => heap.memory.write(this.kept[at].address, bytes));
    this.prepared =
      preparation &&
      new Prepared(heap, runner, preparation, program.steps, this.kept[constants.length]);
    this.suppliable = this.prepared?.suppliable;
  }

  run(
    inputs: readonly DeviceBuffer[],
    lengths?: Lengths,
    milliseconds?: Float64Array,
  ): Eventually<DeviceBuffer[]> {
    const { heap, addresses } = this;
    const sized = this.sizedFor(lengths);
    checkInputs(inputs, sized.inputBytes);
    if (sized.lengths) heap.memory.write(this.lastConstant!.address, sized.lengths);
    let slot = firstInputSlot;
    for (const input of inputs) {
      const isSupplied = isSupply(input) && this.suppliable?.has(slot - firstInputSlot);
      addresses[slot++] = isSupplied ? 0 : heap.addressOf(input);
    }
    const allocated = heap.allocateAll(sized.allocations);
    const workspace = allocated[0];
    addresses[workspaceSlot] = workspace.address;
    let next = 1;
    const outputs = this.aliased.map((at) => (at === undefined ? allocated[next++] : inputs[at]));
    for (const output of outputs) addresses[slot++] = heap.change(output);

    const succeed = (): DeviceBuffer[] => {
      heap.free(workspace);
      return outputs;
    };
    const fail = (error: unknown): never => {
      for (const buffer of allocated) heap.free(buffer);
      throw error;
    };
    let running: Eventually<void>;
    try {
      const { plan, run } = sized;
      running = this.prepared
        ? this.prepared.run({ plan, run, inputs, addresses, milliseconds })
        : run(addresses, milliseconds);
    } catch (error) {
      return fail(error);
    }
    return running ? running.then(succeed, fail) : succeed();
  }

  async profile(inputs: readonly DeviceBuffer[], lengths?: Lengths): Promise<Profiled> {
    const milliseconds = new Float64Array(this.sizedFor(lengths).plan.dispatches);
    const outputs = await this.run(inputs, lengths, milliseconds);
    return { outputs, milliseconds: [...milliseconds] };
  }

  dispose(): void {
    this.runner?.dispose();
    this.runner = undefined;
    for (const buffer of this.kept.splice(0)) this.heap.free(buffer);
  }

  private sizedFor(lengths?: Lengths): Sized {
    if (!this.runner) throw new Error('This program has been disposed.');
    return this.sized.at(lengths);
  }
}

/** Kernels check no bounds, so a short buffer would let them into its neighbour. */
function checkInputs(inputs: readonly DeviceBuffer[], inputBytes: readonly number[]): void {
  if (inputs.length !== inputBytes.length) {
    throw new Error(`The program takes ${inputBytes.length} inputs, not ${inputs.length}.`);
  }
  for (let at = 0; at < inputs.length; at++) {
    if (inputs[at].bytes >= inputBytes[at]) continue;
    throw new Error(`Input ${at} needs ${inputBytes[at]} bytes, but has ${inputs[at].bytes}.`);
  }
}
