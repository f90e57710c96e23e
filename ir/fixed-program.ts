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
  const locate = (at: Location): Location => {
    if (at.space !== 'temporary') return at;
    const place = places[at.index];
    return at.offset === undefined ? place : { ...at, ...place, offset: place.offset! + at.offset };
  };
  const fixStep = (step: Step): Step<number> => {
    switch (step.kind) {
      case 'dispatch':
        return { ...step, kernel: fix(step.kernel), args: step.args.map(locate) };
      case 'copy':
        return { ...step, from: locate(step.from), to: locate(step.to), bytes: fix(step.bytes) };
      case 'repeat':
        return {
          ...step,
          count: fix(step.count),
          condition: step.condition && locate(step.condition),
          steps: step.steps.map(fixStep),
        };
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

export function fixPort(port: Port<Formula>, lengths: Lengths): Port<number> {
  // Most ports are weights.
  if (port.shape.every(Number.isInteger)) return port as Port<number>;
  return { dtype: port.dtype, shape: port.shape.map((length) => valueOf(length, lengths)) };
}

interface Places {
  readonly arenas: number[];
  readonly places: Location[];
}

/** By the stacking that takes the least memory. */
function placesAt({ temporaries, stackings }: Named, lengths: Lengths, maxArena: number): Places {
  const bytes = temporaries.map((formula) => valueOf(formula, lengths));
  const { stacking, arenas, ends } = stackings
    .map((each) => stack(each, bytes, maxArena))
    .reduce((best, next) => (next.cost < best.cost ? next : best));
  const places = new Array<Location>(bytes.length);
  for (const [temporary, index] of stacking) {
    places[temporary] = { space: 'arena', index, offset: ends[temporary] - bytes[temporary] };
  }
  return { arenas, places };
}

interface Stacked {
  readonly stacking: Stacking;
  readonly arenas: number[];
  /** Where each temporary ends. */
  readonly ends: Float64Array;
  readonly cost: number;
}

function stack(stacking: Stacking, bytes: readonly number[], maxArena: number): Stacked {
  const arenas: number[] = [];
  const ends = new Float64Array(bytes);
  for (const entry of stacking) {
    const temporary = entry[0];
    ends[temporary] += highest(ends, entry[2]);
    arenas[entry[1]] = Math.max(arenas[entry[1]] ?? 0, ends[temporary]);
  }
  const cost = arenas.reduce((sum, size) => sum + (size > maxArena ? Infinity : size), 0);
  return { stacking, arenas, ends, cost };
}

function highest(ends: Float64Array, among: readonly number[]): number {
  let end = 0;
  for (let i = 0; i < among.length; i++) end = Math.max(end, ends[among[i]]);
  return end;
}
