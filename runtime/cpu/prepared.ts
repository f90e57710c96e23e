import type { Location, Preparation, Step } from '../../ir/program.ts';
import type { DeviceBuffer, Eventually, Supply } from '../backend.ts';
import type { PlanRun, Runner } from './runner.ts';
import { footprint, type Heap, type HeapBuffer } from './heap.ts';
import { firstInputSlot, type RunPlan } from './plan.ts';

const flags = { stale: Uint8Array.of(1, 0, 0, 0), current: new Uint8Array(4) };

/** One run of a program, about to start. */
export interface Occasion {
  readonly plan: RunPlan;
  readonly run: PlanRun;
  readonly inputs: readonly (DeviceBuffer | Supply)[];
  readonly addresses: Float64Array;
  readonly milliseconds: Float64Array | undefined;
}

/** Has a program derive its kept buffers again only when the inputs that they come from have changed. */
export class Prepared {
  /** The inputs that nothing but the preparation reads. */
  readonly suppliable: ReadonlySet<number>;
  private readonly heap: Heap;
  private readonly runner: Runner;
  private readonly sources: readonly number[];
  /** The inputs that each step of the preparation reads. */
  private readonly reads: readonly (readonly number[])[];
  private readonly flag: HeapBuffer;
  /** Of the sources, in the last run that succeeded. A supply never changes, and stands for itself. */
  private editions: unknown[] | undefined;

  constructor(
    heap: Heap,
    runner: Runner,
    { inputs }: Preparation,
    steps: readonly Step[],
    flag: HeapBuffer,
  ) {
    this.heap = heap;
    this.runner = runner;
    this.sources = inputs;
    this.flag = flag;
    const [first, ...main] = steps;
    const leads = first.kind === 'branch' && first.condition.space === 'prepared';
    this.reads = leads ? first.ifTrue.map((step) => inputsOf([step])) : [];
    const needed = new Set(inputsOf(main));
    this.suppliable = new Set(this.reads.flat().filter((input) => !needed.has(input)));
  }

  /** Runs the program, with its preparation if that is due. */
  run(occasion: Occasion): Eventually<void> {
    const { inputs, run, addresses, milliseconds } = occasion;
    const editions = this.sources.map((at) => (inputs[at] as HeapBuffer).edition ?? inputs[at]);
    const isCurrent = this.editions?.every((edition, at) => edition === editions[at]);
    this.editions = undefined;
    const succeed = (): void => void (this.editions = editions);
    const runWith = (flag: Uint8Array): Eventually<void> => {
      this.heap.memory.write(this.flag.address, flag);
      const running = run(addresses, milliseconds);
      return running ? running.then(succeed) : succeed();
    };
    if (isCurrent) return runWith(flags.current);
    if (!inputs.some(isSupply)) return runWith(flags.stale);
    return this.prepareInTurn(occasion).then(() => runWith(flags.current));
  }

  /** Each step's supplies pass through one buffer, so that no more of them is ever in memory. */
  private async prepareInTurn({ plan, inputs, addresses, milliseconds }: Occasion): Promise<void> {
    const { heap } = this;
    const supplied = this.reads.map((read) => read.filter((at) => isSupply(inputs[at])));
    const room = supplied.reduce(
      (most, read) =>
        Math.max(
          most,
          read.reduce((sum, at) => sum + footprint(inputs[at].bytes), 0),
        ),
      0,
    );
    const steps = plan.steps[0].kind === 'branch' ? plan.steps[0].ifTrue : [];
    const buffer = heap.allocate(room);
    try {
      let view: Uint8Array | undefined;
      for (const [position, step] of steps.entries()) {
        // A view is emptied when Wasm's memory grows, as loading another program may make it.
        if (!view?.length) view = heap.memory.view(buffer.address, room);
        let offset = 0;
        for (const at of supplied[position]) {
          const supply = inputs[at] as Supply;
          const { bytes } = supply;
          addresses[firstInputSlot + at] = buffer.address + offset;
          if (view) supply.fill(view.subarray(offset, offset + bytes));
          else heap.memory.write(buffer.address + offset, supply.read({ offset: 0, bytes }));
          offset += footprint(bytes);
        }
        const microseconds = step.kind === 'dispatch' ? plan.costs[step.kernel] : 0;
        await this.runner.prepare({ ...plan, steps: [step], microseconds })(
          addresses,
          milliseconds,
        );
      }
    } finally {
      heap.free(buffer);
    }
  }
}

export function isSupply(input: DeviceBuffer | Supply): input is Supply {
  return 'fill' in input;
}

function inputsOf(steps: readonly Step[]): number[] {
  const inputs = steps.flatMap(locationsOf).filter(({ space }) => space === 'input');
  return [...new Set(inputs.map(({ index }) => index))];
}

function locationsOf(step: Step): readonly Location[] {
  switch (step.kind) {
    case 'dispatch':
      return step.args;
    case 'copy':
      return [step.from, step.to];
    case 'repeat':
      return [...(step.condition ? [step.condition] : []), ...step.steps.flatMap(locationsOf)];
    case 'branch':
      return [step.condition, ...[...step.ifTrue, ...step.ifFalse].flatMap(locationsOf)];
  }
}
