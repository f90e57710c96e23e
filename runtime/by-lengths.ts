import { fixProgram, noLengths } from '../ir/fixed-program.ts';
import type { FixedProgram, Program } from '../ir/program.ts';
import type { Lengths } from '../ir/sizes/formula.ts';

/** A new entry takes a fraction of a millisecond, so few are worth their memory. */
const capacity = 64;

/** What a runtime derives from a program for the lengths of a call, kept for those used lately. */
export class ByLengths<T> {
  private readonly program: Program;
  private readonly derive: (program: FixedProgram) => T;
  private readonly known = new Map<string, T>();

  constructor(program: Program, derive: (program: FixedProgram) => T) {
    this.program = program;
    this.derive = derive;
  }

  at(lengths: Lengths = noLengths): T {
    const { program, known } = this;
    const key = program.named?.axes.map((name) => lengths.get(name)).join() ?? '';
    if (!known.has(key)) {
      if (known.size === capacity) known.delete(known.keys().next().value!);
      known.set(key, this.derive(fixProgram(program, lengths)));
    }
    return known.get(key)!;
  }
}
