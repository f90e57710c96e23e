import type { FixedProgram, Step } from '../../ir/program.ts';

interface Listed {
  readonly kernel: number;
  readonly layers: readonly string[];
  readonly repeats: number;
}

/** Each dispatch once, in the order that the program lists them. */
export function dispatchesOf(program: FixedProgram | undefined): Listed[] {
  const list = (steps: readonly Step<number>[], repeats: number): Listed[] =>
    steps.flatMap((step) => {
      if (step.kind === 'dispatch') return [{ kernel: step.kernel, layers: step.layers, repeats }];
      if (step.kind === 'repeat') return list(step.steps, repeats * step.count);
      return step.kind === 'branch' ? list([...step.ifTrue, ...step.ifFalse], repeats) : [];
    });
  return list(program?.steps ?? [], 1);
}
