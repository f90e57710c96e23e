import type { DeviceBuffer, Eventually } from '../../runtime/backend.ts';
import { Cell } from './cell.ts';
import { spill } from './copies.ts';
import { isCpu, type Engine } from './engine.ts';
import { collect, pressure } from './garbage.ts';
import { after, enqueue, inTurn, isIdle, observeFailure } from './queue.ts';
import type { Routine, Runner } from './routine.ts';
import { Storage } from './storage.ts';

export interface LaunchOptions {
  /** The device that the results report. */
  readonly home: Engine | undefined;
  /** Inputs from this position on move to the routine's device; the others are only copied. */
  readonly firstMoved: number;
  /** Whether the caller is ready to wait, so that garbage can be collected first. */
  readonly mayWait: boolean;
  readonly runner?: Runner;
}

/** One queued run of a routine. If it fails, its results carry the error and state is untouched. */
export class Launch {
  /** Usable at once: whatever reads them waits its turn. An aliased output is its input's cell. */
  readonly outputs: Cell[];
  readonly done: Eventually<void>;
  private readonly routine: Routine;
  private readonly operands: Storage[];
  private readonly isMoved: boolean[];
  /** The storage of each output, and whether that is an operand's. */
  private readonly written: Storage[];
  private readonly isState: boolean[] = [];
  private readonly loans: DeviceBuffer[] = [];

  constructor(routine: Routine, inputs: readonly Cell[], options: LaunchOptions) {
    const { home, firstMoved, runner } = options;
    this.routine = routine;
    this.operands = inputs.map((cell) => cell.storage);
    this.isMoved = inputs.map((_, i) => i >= firstMoved);

    const state = this.claimState(inputs);
    this.outputs = routine.outputs.map(
      (type, i) => state[i] ?? new Cell(type, new Storage(), home),
    );
    this.written = this.outputs.map((cell) => cell.storage);
    for (const storage of this.written) storage.pendingWrites++;
    inputs.forEach((cell, i) => {
      if (this.isMoved[i]) cell.engine = home;
    });

    const mayWait = options.mayWait || !isIdle() || !isCpu(routine.engine);
    this.done = enqueue(() => {
      const results = observeFailure(
        () => this.run(mayWait, runner),
        (error) => this.fail(error),
      );
      return after(results, (buffers) => this.succeed(buffers));
    });
  }

  /**
   * Returns the inputs that will be overwritten, by output. Each gets storage of its own first if
   * another tensor, or another operand, has the same.
   */
  private claimState(inputs: readonly Cell[]): Cell[] {
    const { operands, routine } = this;
    const state: Cell[] = [];
    if (routine.aliases.length === 0) return state;
    const passed = operands.map((storage) => storage.share());
    for (const { input, output } of routine.aliases) {
      const cell = (state[output] = inputs[input]);
      // Two holders are expected: the tensor, and its one place among the operands.
      if (operands[input].holders > 2) cell.content = operands[input] = operands[input].fork();
      cell.markChanged();
      this.isMoved[input] = this.isState[output] = true;
    }
    for (const storage of passed) storage.holders--;
    return state;
  }

  private run(mayWait: boolean, runner: Runner | undefined): Eventually<DeviceBuffer[]> {
    const { engine } = this.routine;
    const buffers = after(makeRoom(mayWait), () =>
      inTurn(this.operands, (storage, i) =>
        this.isMoved[i] ? storage.bufferOn(engine) : storage.lend(engine, this.loans),
      ),
    );
    return after(buffers, (inputs) => this.routine.run(inputs, runner));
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
    this.finish();
  }

  private fail(error: unknown): void {
    for (const storage of this.operands) storage.withdrawFrom(this.routine.engine);
    this.written.forEach((storage, i) => {
      if (!this.isState[i]) storage.failure = { error };
    });
    this.finish();
  }

  private finish(): void {
    for (const storage of this.written) storage.pendingWrites--;
    for (const buffer of this.loans) this.routine.engine.backend.free(buffer);
  }
}

function makeRoom(mayWait: boolean): Eventually<void> {
  if (pressure() >= 1) return mayWait ? collect() : spill();
}
