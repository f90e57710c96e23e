import { destructure } from '../../nn/index.ts';
import { type DeviceChoice, type Tensor, tensor, trace, valueAndGrad } from '../../tracer/index.ts';
import { checkOptions, describe } from '../../tracer/internal.ts';
import { checkCount } from '../checks.ts';
import { addScaled, Curvature, dot, type Vector } from './curvature.ts';
import { type Sample, searchLine } from './line-search.ts';

export interface MinimizeOptions {
  /** The most steps (1,000). */
  readonly iterations?: number;
  /** It has converged once no element of the gradient is larger: 1e-5, or in f64 1e-8. */
  readonly tolerance?: number;
  /** How many past steps shape the next (20). */
  readonly history?: number;
  readonly device?: DeviceChoice;
}

export interface Minimum<X> {
  /** A new tree. `x0` is left as it was. */
  readonly x: X;
  readonly value: number;
  /** False if it ran out of iterations, or could get no lower while its gradient was above the tolerance. */
  readonly converged: boolean;
  readonly iterations: number;
}

interface Point extends Sample {
  readonly x: Vector;
  readonly gradient: Vector;
}

const largest = (x: Vector): number => x.reduce((most, each) => Math.max(most, Math.abs(each)), 0);

/** Looks for the least of `f`, a scalar, by L-BFGS. It moves the trainable tensors of `x0`, which is any tree. */
export async function minimize<X>(
  f: (x: X) => Tensor,
  x0: X,
  options: MinimizeOptions = {},
): Promise<Minimum<X>> {
  checkOptions('minimize', options, ['iterations', 'tolerance', 'history', 'device']);
  const [flat, rebuild] = destructure(x0);
  if (flat.size === 0)
    throw new TypeError(`minimize: x0 must hold float tensors that train, but is ${describe(x0)}.`);
  const isDouble = flat.dtype === 'f64';
  const {
    iterations: most = 1000,
    tolerance = isDouble ? 1e-8 : 1e-5,
    history = 20,
    device,
  } = options;
  checkCount('minimize', 'iterations', most, 0);
  checkCount('minimize', 'history', history);
  if (!(tolerance >= 0))
    throw new RangeError(
      `minimize: tolerance must be a number from 0, not ${describe(tolerance)}.`,
    );

  const asTensor = (x: Vector): Tensor => tensor(x, { dtype: flat.dtype });
  const program = await trace(
    valueAndGrad((x: Tensor) => f(rebuild(x))),
    flat,
  ).compile({ device });
  const pointAt = async (wanted: Vector, step: number, direction: Vector): Promise<Point> => {
    const x = isDouble ? wanted : wanted.map(Math.fround);
    const [value, slopes] = await program(asTensor(x));
    const gradient = Float64Array.from(await slopes.data());
    slopes.dispose();
    return { x, step, gradient, value: await value.item(), slope: dot(gradient, direction) };
  };

  try {
    const origin = Float64Array.from(await flat.data());
    let point = await pointAt(origin, 0, origin);
    if (!Number.isFinite(point.value + largest(point.gradient)))
      throw new RangeError(
        'minimize: the function or its gradient is NaN or infinite at x0. Start where both are finite.',
      );
    const curvature = new Curvature(history);
    let iterations = 0;
    while (iterations < most && largest(point.gradient) > tolerance) {
      const direction = curvature.directionFrom(point.gradient);
      const start = { ...point, step: 0, slope: dot(point.gradient, direction) };
      const along = (step: number): Promise<Point> =>
        pointAt(addScaled(start.x.slice(), step, direction), step, direction);
      const noise = 4 * Math.abs(point.value) * (isDouble ? 2 ** -52 : 2 ** -23);
      const first = curvature.isEmpty ? 1 / Math.sqrt(-start.slope) : 1;
      const next = start.slope < 0 ? await searchLine(along, start, first, noise) : start;
      if (next !== start) {
        curvature.learn(
          addScaled(next.x.slice(), -1, start.x),
          addScaled(next.gradient.slice(), -1, start.gradient),
        );
        point = next;
        iterations++;
      } else if (curvature.isEmpty) break;
      else curvature.forget();
    }
    return {
      x: rebuild(asTensor(point.x)),
      value: point.value,
      converged: largest(point.gradient) <= tolerance,
      iterations,
    };
  } finally {
    program.dispose();
  }
}
