import { typeAt } from '../ir/named.ts';
import { bytesOf } from '../ir/types.ts';
import type { DeviceBuffer, Eventually, Executable } from '../runtime/backend.ts';
import { spill } from './copies.ts';
import { type Engine, isCpu } from './engine.ts';
import { after, inTurn, observeFailure } from './eventually.ts';
import { collectIfDue, sweepIfDue } from './garbage.ts';
import { enqueue } from './queue.ts';
import type { Routine, RunOptions } from './routine.ts';
import { Storage } from './storage.ts';
import { Variable } from './variable.ts';

interface LaunchOptions extends RunOptions {
  /** The device that the results report. */
  readonly home: Engine | undefined;
  /** Inputs from this position on move to the routine's device; the others are only copied. */
  readonly firstMoved: number;
  /** Whether the caller is ready to wait, so that garbage can be collected first. */
  readonly mayWait: boolean;
}

/** One queued run of a routine. If it fails, its results carry the error and state is untouched. */
export class Launch {
  /** Usable at once: whatever reads them waits its turn. An aliased output is its input. */
  readonly outputs: Variable[];
  readonly done: Eventually<void>;
  private readonly routine: Routine;
  private readonly operands: Storage[];
  private readonly isMoved: boolean[];
  /** The storage of each output, and whether that is an operand's. */
  private readonly written: Storage[];
  private readonly isState: boolean[] = [];
  private readonly loans: DeviceBuffer[] = [];
  private readonly formerHomes: [Variable, Engine | undefined][] = [];

  constructor(routine: Routine, inputs: readonly Variable[], options: LaunchOptions) {
    const { home, firstMoved, lengths } = options;
    const { engine } = routine;
    const loading = routine.load();
    this.routine = routine;
    if (!routine.hasLaunched) announce(routine, inputs.slice(firstMoved), firstMoved, loading);
    this.operands = inputs.map((input, i) =>
      input.storageFor(i >= firstMoved ? engine : undefined),
    );
    this.isMoved = inputs.map((_, i) => i >= firstMoved);

    const state = this.claimState(inputs);
    this.outputs = routine.outputs.map(
      (type, i) =>
        state[i] ?? new Variable(lengths ? typeAt(type, lengths) : type, new Storage(), home),
    );
    this.written = this.outputs.map(({ storage }) => storage);
    inputs.forEach((input, i) => {
      if (!this.isMoved[i] || input.engine === home) return;
      this.formerHomes.push([input, input.engine]);
      input.engine = home;
    });

    const reads = [engine.queue, routine.queue];
    for (const storage of this.operands) storage.queuesInto(reads);
    const writes = this.written.map(({ queue }) => queue);
    this.done = enqueue({ reads, writes, ready: loading }, (hasWaited) => {
      const mayWait = options.mayWait || hasWaited || !isCpu(engine);
      const results = observeFailure(
        () => after(loading, (executable) => this.run(executable, mayWait, options)),
        (error) => this.fail(error),
      );
      return after(results, (buffers) => this.succeed(buffers));
    });
  }

  /**
   * Returns the inputs that will be overwritten, by output. Each gets storage of its own first if
   * another tensor, or another operand, has the same.
   */
  private claimState(inputs: readonly Variable[]): Variable[] {
    const { operands, routine } = this;
    const state: Variable[] = [];
    if (routine.aliases.length === 0) return state;
    const passed = operands.map((storage) => storage.share());
    for (const { input, output } of routine.aliases) {
      state[output] = inputs[input];
      // Two holders are expected: the tensor, and its one place among the operands.
      if (operands[input].holders > 2) operands[input] = inputs[input].unshare();
      this.isMoved[input] = this.isState[output] = true;
    }
    for (const storage of passed) storage.holders--;
    return state;
  }

  private run(
    executable: Executable,
    mayWait: boolean,
    options: RunOptions,
  ): Eventually<DeviceBuffer[]> {
    const { engine } = this.routine;
    const buffers = after(mayWait ? collectIfDue() : spill(), () =>
      inTurn(this.operands, (storage, i) => {
        const supply = storage.supplyFor(engine);
        if (supply && executable.suppliable?.has(i)) {
          this.isMoved[i] = false;
          return supply;
        }
        if (!this.isMoved[i]) return storage.lend(engine, this.loans);
        return (
          storage.on(engine) ??
          after(mayWait ? sweepIfDue() : undefined, () => storage.bringTo(engine))
        );
      }),
    );
    return after(buffers, (inputs) => this.routine.run(executable, inputs, options));
  }

  private succeed(buffers: readonly DeviceBuffer[]): void {
    const { engine } = this.routine;
    // Not sooner: until the run has succeeded, an operand's old place may hold its only good copy.
    this.operands.forEach((storage, i) => {
      if (this.isMoved[i]) storage.settleOn(engine);
    });
    this.written.forEach((storage, i) =>
      this.isState[i] ? storage.markOverwritten() : storage.receive(engine, buffers[i]),
    );
    this.repay();
  }

  private fail(error: unknown): void {
    for (const storage of this.operands) storage.withdrawFrom(this.routine.engine);
    for (const [input, home] of this.formerHomes) input.engine = home;
    this.written.forEach((storage, i) => {
      if (!this.isState[i]) storage.fail(error);
    });
    this.repay();
  }

  private repay(): void {
    for (const buffer of this.loans) this.routine.engine.backend.free(buffer);
  }
}

/** Tells the device of the weights that a routine's first run will bring, which are its inputs from `first` on. */
function announce(
  routine: Routine,
  weights: readonly Variable[],
  first: number,
  loading: Eventually<Executable>,
): void {
  const { engine } = routine;
  routine.hasLaunched = true;
  const suppliable = loading instanceof Promise ? undefined : loading.suppliable;
  const coming = weights.filter(
    (weight, i) =>
      weight.deferred ||
      !(
        weight.storage.on(engine) ||
        (suppliable?.has(first + i) && weight.storage.supplyFor(engine))
      ),
  );
  engine.backend.expect?.(coming.reduce((sum, weight) => sum + bytesOf(weight), 0));
}
