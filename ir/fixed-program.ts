import type { FixedProgram, Location, Named, Port, Program, Stacking, Step } from './program.ts';
import { type Formula, type Lengths, valueOf } from './sizes/formula.ts';
import { checkLengths } from './sizes/lengths.ts';

export const noLengths: Lengths = new Map();

/** Works out a program's numbers for one call. Throws if the lengths are past the device's limits. */
export function fixProgram(program: Program, lengths: Lengths): FixedProgram {
  const { named, ...rest } = program;
  if (!named) return program as FixedProgram;
  checkLengths({ axes: [], conditions: named.limits }, lengths);
  const fix = (formula: Formula): number => valueOf(formula, lengths);
  const { arenas, places } = placesAt(
    named,
    lengths,
    program.target.language === 'wgsl' ? program.target.maxBindingBytes : Infinity,
  );
  const locate = (at: Location): Location => (at.space === 'temporary' ? places[at.index] : at);
  const fixStep = (step: Step): Step<number> => {
    switch (step.kind) {
      case 'dispatch':
        return { ...step, kernel: fix(step.kernel), args: step.args.map(locate) };
      case 'copy':
        return { ...step, from: locate(step.from), to: locate(step.to), bytes: fix(step.bytes) };
      case 'repeat':
        return { ...step, count: fix(step.count), steps: step.steps.map(fixStep) };
      case 'branch': {
        const [ifTrue, ifFalse] = [step.ifTrue.map(fixStep), step.ifFalse.map(fixStep)];
        return { ...step, condition: locate(step.condition), ifTrue, ifFalse };
      }
    }
  };
  const given = Int32Array.from(named.axes, (name) => lengths.get(name)!);
  return {
    ...rest,
    inputs: program.inputs.map((port) => fixPort(port, lengths)),
    outputs: program.outputs.map((port) => fixPort(port, lengths)),
    constants: program.constants.with(-1, new Uint8Array(given.buffer)),
    arenas,
    kernels: program.kernels.map((kernel) => ({
      ...kernel,
      tasks: fix(kernel.tasks),
      flops: fix(kernel.flops),
      traffic: fix(kernel.traffic),
    })),
    steps: program.steps.map(fixStep),
  };
}

export function fixPort({ dtype, shape }: Port<Formula>, lengths: Lengths): Port<number> {
  return { dtype, shape: shape.map((length) => valueOf(length, lengths)) };
}

interface Places {
  readonly arenas: number[];
  readonly places: Location[];
  readonly total: number;
}

function placesAt({ temporaries, stackings }: Named, lengths: Lengths, maxArena: number): Places {
  const costOf = ({ arenas, total }: Places): number =>
    arenas.some((bytes) => bytes > maxArena) ? Infinity : total;
  const bytes = temporaries.map((formula) => valueOf(formula, lengths));
  return stackings
    .map((stacking) => stack(stacking, bytes))
    .reduce((best, next) => (costOf(next) < costOf(best) ? next : best));
}

function stack(stacking: Stacking, bytes: readonly number[]): Places {
  const [arenas, ends, places]: [number[], number[], Location[]] = [[], [...bytes], []];
  places.length = bytes.length;
  for (const [temporary, arena, below] of stacking) {
    let offset = 0;
    for (const other of below) offset = Math.max(offset, ends[other]);
    ends[temporary] += offset;
    arenas[arena] = Math.max(arenas[arena] ?? 0, ends[temporary]);
    places[temporary] = { space: 'arena', index: arena, offset };
  }
  return { arenas, places, total: arenas.reduce((sum, size) => sum + size, 0) };
}
