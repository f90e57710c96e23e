import { arange, concat, remat, scan, type Tensor, tensor } from '../../tracer/index.ts';
import {
  checkOptions,
  describe,
  flatten,
  formatType,
  fuse,
  isFixed,
  isTensor,
  sameShape,
  tieNone,
  total,
} from '../../tracer/internal.ts';
import { asReals, misshapen } from '../operands.ts';
import { advance, firstSize, type Progress } from './adaptive.ts';
import { classical, type Field, type Point, takeStep } from './runge-kutta.ts';

export interface OdeOptions {
  /** `'dopri5'`, the default, adapts its steps. `'rk4'` takes a fixed number. */
  readonly method?: 'dopri5' | 'rk4';
  /** Each step's error is held to `atol + rtol × |y|`: 1e-7 and 1e-5 unless given. */
  readonly rtol?: number;
  readonly atol?: number;
  /** Between two times, counting those that are tried again. It is 10,000, or for a large state as many as fit in 64 MiB, but at least 256. */
  readonly maxSteps?: number;
  /** For `'rk4'`, between two times (1). */
  readonly steps?: number;
}

/** A reverse derivative sets aside room for the state at every step that there may be. */
function usualSteps(state: readonly Tensor[]): number {
  const elements = total(state.map(({ size }) => size));
  return isFixed(elements) ? Math.max(256, Math.min(10_000, Math.floor(2 ** 24 / elements))) : 1000;
}

function checkSettings(options: OdeOptions): void {
  const { method = 'dopri5', rtol = 1, atol = 1, maxSteps = 1, steps = 1 } = options;
  if (method !== 'dopri5' && method !== 'rk4')
    throw new RangeError(`odeSolve: method is 'dopri5' or 'rk4', not ${describe(method)}.`);
  checkOptions(`odeSolve by ${method}`, options, [
    'method',
    ...(method === 'rk4' ? ['steps'] : ['rtol', 'atol', 'maxSteps']),
  ]);
  if (![rtol, atol].every((each) => Number.isFinite(each) && each >= 0) || rtol + atol === 0)
    throw new RangeError('odeSolve: rtol and atol must be numbers from 0, and not both 0.');
  if (![maxSteps, steps].every((count) => Number.isInteger(count) && count >= 1))
    throw new RangeError('odeSolve: maxSteps and steps must be whole numbers from 1.');
}

/**
 * Solves `dy/dt = f(t, y)` from `y0` at the first of `times`, and gives `y` at each of them, stacked
 * along a new first axis. `y` is any tree. Derivatives reach `y0`, `times` and whatever `f` closes over.
 */
export function odeSolve<State>(
  f: (t: Tensor, y: State) => NoInfer<State>,
  y0: State,
  times: Tensor | ArrayLike<number>,
  options: OdeOptions = {},
): State {
  if (typeof f !== 'function')
    throw new TypeError(`odeSolve: expected a function (t, y) => dy, but got ${describe(f)}.`);
  checkSettings(options);
  const tree = flatten(y0, tieNone);
  if (tree.leaves.length === 0)
    throw new TypeError(`odeSolve: y0 must hold tensors, not ${describe(y0)}.`);
  const start = tree.leaves.map((leaf) => asReals('odeSolve', leaf)[0]);
  const dtype = start.some((part) => part.dtype === 'f64') ? 'f64' : 'f32';
  const moments = isTensor(times) ? times.cast(dtype) : tensor(Array.from(times), dtype);
  if (moments.rank !== 1 || moments.size === 0)
    throw misshapen('odeSolve', 'one time or more, along one axis', moments);

  const field: Field = (t, y) =>
    tree.match(f(t, tree.rebuild(y)), "odeSolve: the function's result").map((slope, i) => {
      if (sameShape(slope.shape, y[i].shape)) return slope.cast(y[i].dtype);
      throw misshapen(
        'odeSolve',
        `a function whose result is shaped like y, ${formatType(y[i])}`,
        slope,
      );
    });
  const { method, steps = 1, rtol = 1e-5, atol = 1e-7, maxSteps = usualSteps(start) } = options;
  const tolerances = { rtol, atol, maxSteps };
  const evenly = ({ size, ...point }: Progress, from: Tensor, to: Tensor): Progress => {
    const h = to.sub(from).div(steps);
    const step = (now: Point, i: Tensor): [Point, null] => {
      const { y, slope } = takeStep(field, classical, from.add(h.mul(i)), h, now);
      return [{ y, slope }, null];
    };
    return { ...scan(step, point, arange(steps, dtype))[0], size };
  };
  // A derivative then keeps only the states at the given times, and finds those between them again.
  const across = remat((now: Progress, from: Tensor, to: Tensor) =>
    method === 'rk4' ? evenly(now, from, to) : advance(field, now, from, to, tolerances),
  );

  return tree.rebuild(
    fuse(() => {
      const first = { y: start, slope: field(moments.slice(0), start) };
      const [, later] = scan(
        (now: Progress, [from, to]: Tensor[]) => {
          const next = across(now, from, to);
          return [next, next.y];
        },
        { ...first, size: firstSize(first, tolerances).cast(dtype) },
        [moments.slice([0, -1]), moments.slice([1, moments.size])],
      );
      return start.map((part, i) => concat([part.unsqueeze(0), later[i]]));
    }),
  );
}
