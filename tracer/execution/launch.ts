import type { Alias } from '../../ir/graph.ts';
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

export interface Launch {
  /** Usable at once: whatever reads them waits its turn. An aliased output is its input's cell. */
  readonly outputs: Cell[];
  readonly done: Eventually<void>;
}

/** Queues one run of a routine. If it fails, its results carry the error and state is untouched. */
export function launch(routine: Routine, inputs: readonly Cell[], options: LaunchOptions): Launch {
  const { engine, aliases } = routine;
  const operands = inputs.map((cell) => cell.storage);
  const moves = inputs.map((_, i) => i >= options.firstMoved);
  const outputs = new Array<Cell>(routine.outputs.length);

  claimState(aliases, inputs, operands);
  for (const { input, output } of aliases) {
    outputs[output] = inputs[input];
    moves[input] = true;
  }
  moves.forEach((isMoved, i) => {
    if (isMoved) inputs[i].engine = options.home;
  });

  const isFresh = routine.outputs.map((type, i) => {
    if (outputs[i]) return false;
    outputs[i] = new Cell(type, new Storage(), options.home);
    return true;
  });
  const written = outputs.map((cell) => cell.storage);
  for (const storage of written) storage.pendingWrites++;

  const loans: DeviceBuffer[] = [];
  const gather = (): Eventually<DeviceBuffer[]> =>
    inTurn(operands, (storage, i) =>
      moves[i] ? storage.bufferOn(engine) : storage.lend(engine, loans),
    );
  const finish = (): void => {
    for (const storage of written) storage.pendingWrites--;
    for (const buffer of loans) engine.backend.free(buffer);
  };
  // Until the run has succeeded, an operand's old place may hold its only good copy.
  const succeed = (buffers: DeviceBuffer[]): void => {
    operands.forEach((storage, i) => moves[i] && storage.settleOn(engine));
    written.forEach((storage, i) =>
      isFresh[i] ? storage.receive(engine, buffers[i]) : storage.markOverwritten(),
    );
    finish();
  };
  const fail = (error: unknown): void => {
    for (const storage of operands) storage.withdrawFrom(engine);
    written.forEach((storage, i) => {
      if (isFresh[i]) storage.failure = { error };
    });
    finish();
  };

  const mayWait = options.mayWait || !isIdle() || !isCpu(engine);
  const run = (): Eventually<DeviceBuffer[]> =>
    after(after(makeRoom(mayWait), gather), (buffers) => routine.run(buffers, options.runner));
  return { outputs, done: enqueue(() => after(observeFailure(run, fail), succeed)) };
}

/**
 * Copy-on-write: gives each input that will be overwritten storage of its own, in `operands` too,
 * if another tensor or operand has the same.
 */
function claimState(aliases: readonly Alias[], inputs: readonly Cell[], operands: Storage[]): void {
  if (aliases.length === 0) return;
  const passed = operands.map((storage) => storage.share());
  for (const { input } of aliases) {
    const storage = operands[input];
    // The tensor itself, and this one place among the operands.
    if (storage.holders > 2) inputs[input].content = operands[input] = storage.fork();
    inputs[input].markChanged();
  }
  for (const storage of passed) storage.holders--;
}

function makeRoom(mayWait: boolean): Eventually<void> {
  if (pressure() >= 1) return mayWait ? collect() : spill();
}
