import type { Place, PlanStep } from '../cpu/plan.ts';

export const tags = { dispatch: 0, copy: 1, repeat: 2, branch: 3, repeatWhile: 4 };

/** Steps as the support library reads them. A block and a step each start with their length. */
export function encodeSteps(steps: readonly PlanStep[]): BigInt64Array {
  const words: number[] = [];
  writeBlock(words, steps);
  // By halves, since each new length of a named axis waits for this, and BigInt is slow.
  const halves = new Uint32Array(2 * words.length);
  for (let at = 0; at < words.length; at++) {
    halves[2 * at] = words[at];
    halves[2 * at + 1] = words[at] / 2 ** 32;
  }
  return new BigInt64Array(halves.buffer);
}

function writeBlock(words: number[], steps: readonly PlanStep[]): void {
  const block = words.push(0) - 1;
  for (const step of steps) {
    const start =
      words.push(0, tags[step.kind === 'repeat' && step.condition ? 'repeatWhile' : step.kind]) - 2;
    writeFields(words, step);
    words[start] = words.length - start;
  }
  words[block] = words.length - block;
}

function writePlaces(words: number[], places: readonly Place[]): void {
  for (let at = 0; at < places.length; at++) words.push(places[at].slot, places[at].offset);
}

function writeFields(words: number[], step: PlanStep): void {
  switch (step.kind) {
    case 'dispatch':
      words.push(step.index, step.kernel, step.tasks, step.chunks, step.args.length);
      return writePlaces(words, step.args);
    case 'copy':
      writePlaces(words, [step.from, step.to]);
      return void words.push(step.bytes);
    case 'repeat':
      if (step.condition) writePlaces(words, [step.condition]);
      words.push(step.count);
      return writeBlock(words, step.steps);
    case 'branch':
      writePlaces(words, [step.condition]);
      writeBlock(words, step.ifTrue);
      return writeBlock(words, step.ifFalse);
  }
}
