import type { CompiledKernel, FixedProgram, Location, Step } from '../../ir/program.ts';
import type { CpuSpec } from '../../ir/target-spec.ts';
import { footprint } from './heap.ts';

/**
 * A program's steps, prepared for threads. A run gives an address to each slot: first the
 * workspace, which holds the threads' scratch and then the arenas, and after it the inputs, outputs,
 * constants and prepared buffers.
 */
export interface RunPlan {
  readonly steps: readonly PlanStep[];

  readonly dispatches: number;
  /** For each thread. */
  readonly scratchBytes: number;
  readonly workspaceBytes: number;
  /** Whether any step is shared among threads. */
  readonly isParallel: boolean;
  /** A rough time for one run on one thread. */
  readonly microseconds: number;
  /** The same, for each kernel. */
  readonly costs: readonly number[];
}

export interface Place {
  readonly slot: number;
  readonly offset: number;
}

export interface PlannedDispatch {
  readonly kind: 'dispatch';
  /** Its position among the program's dispatches. */
  readonly index: number;
  readonly kernel: number;
  readonly args: readonly Place[];
  readonly tasks: number;
  /** Equal parts of the tasks for threads to claim. With one, the calling thread does it alone. */
  readonly chunks: number;
}

export type PlanStep =
  | PlannedDispatch
  | { readonly kind: 'copy'; readonly from: Place; readonly to: Place; readonly bytes: number }
  | {
      readonly kind: 'repeat';
      readonly count: number;
      readonly condition?: Place;
      readonly steps: readonly PlanStep[];
    }
  | {
      readonly kind: 'branch';
      readonly condition: Place;
      readonly ifTrue: readonly PlanStep[];
      readonly ifFalse: readonly PlanStep[];
    };

export const workspaceSlot = 0;
export const firstInputSlot = 1;

/** In microseconds: the least work that repays waking threads, sharing a kernel, and a claim. */
const worthWaking = 30;
const worthSharing = 3;
const worthClaiming = 0.75;

const maxChunksPerThread = 64;

/** Of a loop that stops by itself. */
const likelyTurns = 100;

/** A claim takes this part of what is left, so claims are few and the last ones small. */
export const claimDivisor = 3;

/** How long a thread with nothing to do spins before it sleeps. */
export const spinMilliseconds = 0.2;

/** A rough time on one thread. It needs only the right order of magnitude. */
function microsecondsOf({ flops, traffic }: CompiledKernel<number>, { lanes }: CpuSpec): number {
  return flops / (6000 * lanes) + traffic / 40_000;
}

export function planProgram(program: FixedProgram, target: CpuSpec): RunPlan {
  const { inputs, outputs, constants, kernels } = program;
  const costs = kernels.map((kernel) => microsecondsOf(kernel, target));
  const microseconds = totalCost(program.steps, costs);
  const threads = microseconds < worthWaking ? 1 : target.threads;

  const mostScratch = kernels.reduce((most, kernel) => Math.max(most, kernel.scratchBytes), 0);
  const scratchBytes = mostScratch && footprint(mostScratch);
  let workspaceBytes = threads * scratchBytes;
  const arenaStarts = program.arenas.map((bytes) => {
    const start = workspaceBytes;
    workspaceBytes += bytes && footprint(bytes);
    return start;
  });

  const firstSlots = {
    input: firstInputSlot,
    output: firstInputSlot + inputs.length,
    constant: firstInputSlot + inputs.length + outputs.length,
    prepared: firstInputSlot + inputs.length + outputs.length + constants.length,
  };
  const place = (location: Location): Place =>
    location.space === 'arena'
      ? { slot: workspaceSlot, offset: arenaStarts[location.index] + location.offset! }
      : { slot: firstSlots[location.space as keyof typeof firstSlots] + location.index, offset: 0 };

  let dispatches = 0;
  let isParallel = false;
  const prepare = (step: Step<number>): PlanStep => {
    switch (step.kind) {
      case 'dispatch': {
        const { kind, kernel } = step;
        const { tasks } = kernels[kernel];
        const chunks = chunkCount(tasks, costs[kernel], threads);
        isParallel ||= chunks > 1;
        return { kind, index: dispatches++, kernel, args: step.args.map(place), tasks, chunks };
      }
      case 'copy':
        return { ...step, from: place(step.from), to: place(step.to) };
      case 'repeat':
        return {
          ...step,
          condition: step.condition && place(step.condition),
          steps: step.steps.map(prepare),
        };
      case 'branch': {
        const [ifTrue, ifFalse] = [step.ifTrue.map(prepare), step.ifFalse.map(prepare)];
        return { kind: 'branch', condition: place(step.condition), ifTrue, ifFalse };
      }
    }
  };
  const steps = program.steps.map(prepare);
  return { steps, dispatches, scratchBytes, workspaceBytes, isParallel, microseconds, costs };
}

function chunkCount(tasks: number, microseconds: number, threads: number): number {
  if (threads === 1 || tasks <= 1 || microseconds < worthSharing) return 1;
  const worthwhile = Math.floor(microseconds / worthClaiming);
  // A multiple of the threads gives each the same part of every kernel, which its cache holds.
  const even = worthwhile > threads ? worthwhile - (worthwhile % threads) : worthwhile;
  return Math.min(tasks, even, threads * maxChunksPerThread);
}

function totalCost(steps: readonly Step<number>[], costs: readonly number[]): number {
  const cost = (step: Step<number>): number => {
    switch (step.kind) {
      case 'dispatch':
        return costs[step.kernel];
      case 'copy':
        return step.bytes / 20_000;
      case 'repeat':
        return (
          (step.condition ? Math.min(step.count, likelyTurns) : step.count) *
          totalCost(step.steps, costs)
        );
      case 'branch':
        return Math.max(totalCost(step.ifTrue, costs), totalCost(step.ifFalse, costs));
    }
  };
  return steps.reduce((total, step) => total + cost(step), 0);
}
