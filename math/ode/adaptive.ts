import {
  stopGradient,
  type Tensor,
  tensor,
  where,
  whileLoop,
  zerosLike,
} from '../../tracer/index.ts';
import { checked, total } from '../../tracer/internal.ts';
import { dormandPrince, type Field, type Point, takeStep } from './runge-kutta.ts';

export interface Tolerances {
  readonly rtol: number;
  readonly atol: number;
  readonly maxSteps: number;
}

/** `size` is that of the next step to try. */
export interface Progress extends Point {
  readonly size: Tensor;
}

/** The root mean square of `parts`, in units of what each element of a state of that size may be off by. */
function measure(
  parts: readonly Tensor[],
  sizes: readonly Tensor[],
  { rtol, atol }: Tolerances,
): Tensor {
  const squares = parts.map((part, i) =>
    where(part.eq(0), 0, part.div(sizes[i].abs().mul(rtol).add(atol)))
      .square()
      .sum(),
  );
  const count = total(parts.map(({ size }) => size));
  return squares
    .reduce((sum, each) => sum.add(each))
    .div(count === 0 ? 1 : count)
    .sqrt();
}

/** After Hairer, Nørsett and Wanner. A poor guess costs only a few steps. */
export function firstSize({ y, slope }: Point, tolerances: Tolerances): Tensor {
  const [state, rate] = [y, slope].map((parts) => measure(parts, y, tolerances));
  const guess = state.div(rate).mul(0.01);
  return stopGradient(where(state.minimum(rate).gt(1e-5).and(guess.gt(0)), guess, 1e-4));
}

/** Steps from one time to exactly the next. Derivatives take the sizes of the steps as given. */
export function advance(
  f: Field,
  start: Progress,
  from: Tensor,
  to: Tensor,
  tolerances: Tolerances,
): Progress {
  const span = to.sub(from);
  // Time is counted from the start, where small steps are not lost to rounding.
  type State = Progress & { readonly passed: Tensor; readonly isDone: Tensor };
  const attempt = (now: State): State => {
    const left = span.sub(now.passed);
    const isLast = now.size.ge(left.abs());
    const h = where(isLast, left, now.size.mul(span.sign()));
    const next = takeStep(f, dormandPrince, from.add(now.passed), h, now);
    const sizes = next.y.map((part, i) => part.abs().maximum(now.y[i].abs()));
    const error = stopGradient(measure(next.error(), sizes, tolerances)).cast(h.dtype);
    const isGood = error.le(1);
    const growth = where(
      error.isFinite(),
      error
        .maximum(1e-10)
        .pow(-1 / 5)
        .mul(0.9)
        .clip(0.2, 10),
      0.2,
    );
    const proposed = stopGradient(h).abs().mul(growth);
    const choose = (better: Tensor[], same: Tensor[]): Tensor[] =>
      better.map((part, i) => where(isGood, part, same[i]));
    return {
      y: choose(next.y, now.y),
      slope: choose(next.slope, now.slope),
      // A step that was cut short to end on time says nothing against a longer one.
      size: where(isGood.and(isLast), proposed.maximum(now.size), proposed),
      passed: where(isGood, now.passed.add(h), now.passed),
      isDone: isGood.and(isLast),
    };
  };
  const { y, slope, size, isDone } = whileLoop(
    (now: State) => now.isDone.not().and(now.size.gt(0)),
    attempt,
    { ...start, passed: zerosLike(span), isDone: tensor(false) },
    { maxTurns: tolerances.maxSteps },
  );
  const fault =
    `odeSolve ran out of steps: it did not get from one time to the next in ${tolerances.maxSteps}. The solution may blow up ` +
    'or be NaN there, or the equation may be stiff. Otherwise raise maxSteps, give more times, or loosen rtol and atol.';
  return { y: y.map((part) => checked(part, isDone, fault)), slope, size };
}
