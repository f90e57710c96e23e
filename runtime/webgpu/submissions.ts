import type { CompiledKernel, Copy, Dispatch, Location, Step } from '../../ir/program.ts';

/** One of `count` equal runs of a dispatch's workgroups. */
interface Part {
  readonly index: number;
  readonly count: number;
}

export interface Command {
  readonly step: Copy<number> | Dispatch<number>;
  readonly part?: Part;
  /** In arithmetic operations, or what takes as long. */
  readonly work: number;
}

/**
 * Systems reset a GPU whose submission takes about 2 s. This much work takes a fifth of that on one
 * that does only 50 GFLOPS and moves 5 GB a second.
 */
export const mostWork = 2e10;
const [workOfByte, workOfCommand] = [10, 1e6];
/** A shader reads its part from the depth of its grid. */
const mostParts = 1024;

/** A loop takes this many turns between looks at its condition, or a quarter as many as it has taken. */
const [leastTurns, mostTurns] = [8, 256];

export function workOf(commands: readonly Command[]): number {
  return commands.reduce((sum, { work }) => sum + work, 0);
}

/**
 * A program's copies and dispatches in the order that they run, as stretches of submissions. A stretch
 * ends where a loop must ask whether it `holds`, which it does once all before has been submitted.
 */
export async function* submissionsOf(
  steps: readonly Step<number>[],
  kernels: readonly CompiledKernel<number>[],
  holds: (condition: Location) => Promise<boolean>,
): AsyncGenerator<Command[][]> {
  const walk = stepsOf(steps);
  let stretch: Command[][] = [[]];
  let filled = 0;
  for (let next = walk.next(true); !next.done;) {
    if (!('kind' in next.value)) {
      yield stretch;
      [stretch, filled] = [[[]], 0];
      next = walk.next(await holds(next.value));
      continue;
    }
    for (const command of commandsFor(next.value, kernels)) {
      const overflows = filled > 0 && filled + command.work > mostWork;
      if (overflows) stretch.push([]);
      filled = command.work + (overflows ? 0 : filled);
      stretch.at(-1)!.push(command);
    }
    next = walk.next(true);
  }
  yield stretch;
}

function commandsFor(step: Command['step'], kernels: readonly CompiledKernel<number>[]): Command[] {
  if (step.kind === 'copy') return [{ step, work: workOfCommand + workOfByte * step.bytes }];
  const { flops, traffic, tasks, workgroupSize, code } = kernels[step.kernel];
  const work = workOfCommand + flops + workOfByte * traffic;
  // The shaders of older stored programs know nothing of parts.
  if (work <= mostWork || !String(code).includes('cell.z')) return [{ step, work }];
  const count = Math.max(
    1,
    Math.min(Math.ceil(work / mostWork), Math.ceil(tasks / workgroupSize), mostParts),
  );
  return Array.from({ length: count }, (_, index) => ({
    step,
    part: { index, count },
    work: work / count,
  }));
}

function* stepsOf(
  steps: readonly Step<number>[],
): Generator<Command['step'] | Location, void, boolean> {
  for (const step of steps) {
    if (step.kind === 'branch') throw new Error('A WebGPU program cannot branch.');
    if (step.kind !== 'repeat') {
      yield step;
      continue;
    }
    for (let turn = 0, look = leastTurns; turn < step.count; turn++) {
      if (step.condition && turn === look) {
        if (!(yield step.condition)) break;
        look += Math.min(mostTurns, Math.max(leastTurns, turn >> 2));
      }
      yield* stepsOf(step.steps);
    }
  }
}
