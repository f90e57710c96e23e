import type { Location, Step } from '../../ir/program.ts';
import type { Command } from './recorder.ts';

/** A loop takes this many turns between looks at its condition, or a quarter as many as it has taken. */
const [leastTurns, mostTurns] = [8, 256];

/**
 * A program's copies and dispatches in the order that they run. They are cut only where a loop must
 * ask whether it `holds`, which it does once all before has been submitted.
 */
export async function* submissionsOf(
  steps: readonly Step<number>[],
  holds: (condition: Location) => Promise<boolean>,
): AsyncGenerator<Command[]> {
  const walk = commandsOf(steps);
  let commands: Command[] = [];
  for (let next = walk.next(true); !next.done;) {
    if ('kind' in next.value) {
      commands.push(next.value);
      next = walk.next(true);
    } else {
      yield commands;
      commands = [];
      next = walk.next(await holds(next.value));
    }
  }
  yield commands;
}

function* commandsOf(steps: readonly Step<number>[]): Generator<Command | Location, void, boolean> {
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
      yield* commandsOf(step.steps);
    }
  }
}
