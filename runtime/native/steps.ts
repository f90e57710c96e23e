import type { Place, PlanStep } from '../cpu/plan.ts';

export const tags = { dispatch: 0, copy: 1, repeat: 2, branch: 3 };

/** Steps as the support library reads them. A block and a step each start with their length. */
export function encodeSteps(steps: readonly PlanStep[]): BigInt64Array {
  return BigInt64Array.from(block(steps), BigInt);
}

function block(steps: readonly PlanStep[]): number[] {
  return withLength(steps.flatMap((step) => withLength([tags[step.kind], ...fields(step)])));
}

function fields(step: PlanStep): number[] {
  switch (step.kind) {
    case 'dispatch': {
      const { index, kernel, tasks, chunks, args } = step;
      return [index, kernel, tasks, chunks, args.length, ...args.flatMap(place)];
    }
    case 'copy':
      return [...place(step.from), ...place(step.to), step.bytes];
    case 'repeat':
      return [step.count, ...block(step.steps)];
    case 'branch':
      return [...place(step.condition), ...block(step.ifTrue), ...block(step.ifFalse)];
  }
}

function place({ slot, offset }: Place): number[] {
  return [slot, offset];
}

function withLength(words: readonly number[]): number[] {
  return [words.length + 1, ...words];
}
