import type { Tensor } from '../../tracer/index.ts';

/** The slope of each part of a state. */
export type Field = (t: Tensor, y: Tensor[]) => Tensor[];

export interface Tableau {
  /** For each stage after the first, the weights of the slopes before it. The last stage is the step's result. */
  readonly stages: readonly (readonly number[])[];
  /** The weights that give the step's error. */
  readonly error: readonly number[];
}

/** Dormand and Prince 1980: of order 5, with an error of order 4. */
export const dormandPrince: Tableau = {
  stages: [
    [1 / 5],
    [3 / 40, 9 / 40],
    [44 / 45, -56 / 15, 32 / 9],
    [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
    [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
    [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
  ],
  error: [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40],
};

export const classical: Tableau = {
  stages: [[1 / 2], [0, 1 / 2], [0, 0, 1], [1 / 6, 1 / 3, 1 / 3, 1 / 6]],
  error: [],
};

export interface Point {
  readonly y: Tensor[];
  readonly slope: Tensor[];
}

/** One step of length `h`. Its last slope is the next step's first. */
export function takeStep(
  f: Field,
  { stages, error }: Tableau,
  t: Tensor,
  h: Tensor,
  start: Point,
): Point & { error(): Tensor[] } {
  const slopes = [start.slope];
  const change = (weights: readonly number[]): Tensor[] =>
    start.y.map(({ dtype }, part) =>
      weights
        .flatMap((weight, stage) => (weight === 0 ? [] : slopes[stage][part].mul(weight)))
        .reduce((sum, term) => sum.add(term))
        .mul(h.cast(dtype)),
    );
  let { y } = start;
  for (const weights of stages) {
    y = change(weights).map((delta, part) => start.y[part].add(delta));
    slopes.push(f(t.add(h.mul(weights.reduce((sum, weight) => sum + weight))), y));
  }
  return { y, slope: slopes.at(-1)!, error: () => change(error) };
}
