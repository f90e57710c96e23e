import { describe } from '../../ir/describe.ts';
import { ShapeError } from '../../ir/errors.ts';
import { range } from '../../ir/shapes.ts';
import { minus, plus, times } from '../../ir/sizes/arithmetic.ts';
import { demandAtMost } from '../../ir/sizes/demands.ts';
import { axisSize, isSize, type Size } from '../../ir/sizes/polynomial.ts';
import { floorDiv, greater, lesser } from '../../ir/sizes/rounding.ts';
import { maxElements } from '../../ir/types.ts';
import { checkOptions } from '../ops/arguments.ts';

/** The bounds of a named axis, both included. */
export interface DimOptions {
  /** 1 unless given. It may be 0. */
  readonly min?: number;
  readonly max?: number;
}

/** Makes a named axis, and computes with sizes. Each method takes numbers and named axes alike. */
export interface Dim {
  /** An axis for `spec` whose length is given at each call, within bounds. */
  (name: string, bounds?: DimOptions): number;
  add(first: number, ...others: number[]): number;
  sub(x: number, y: number): number;
  mul(first: number, ...others: number[]): number;
  /** Rounds down. The divisor must be positive. */
  floorDiv(x: number, y: number): number;
  min(first: number, ...others: number[]): number;
  max(first: number, ...others: number[]): number;
}

const anyLength = { min: 1, max: maxElements };

function namedAxis(name: string, bounds: DimOptions = {}): Size {
  if (typeof name !== 'string' || name === '' || Number.isFinite(Number(name))) {
    throw new TypeError(`An axis takes a name such as 'time', not ${describe(name)}.`);
  }
  checkOptions('dim', bounds, ['min', 'max']);
  const { min = anyLength.min, max: given = Infinity } = bounds;
  const max = given === Infinity || given > anyLength.max ? anyLength.max : given;
  if (!Number.isInteger(min) || !Number.isInteger(max) || min < 0 || max < min) {
    throw new RangeError(
      `dim: the bounds of '${name}' must be whole numbers with 0 ≤ min ≤ max, not ${describe(min)} and ${describe(given)}.`,
    );
  }
  return axisSize({ name, min, max });
}

function checked(name: string, combine: (x: Size, y: Size) => Size): (...sizes: Size[]) => Size {
  return (...sizes) => {
    const stray = range(0, Math.max(1, sizes.length)).find((at) => !isSize(sizes[at]));
    if (stray === undefined) return sizes.reduce((x, y) => combine(x, y));
    throw new TypeError(
      `dim.${name} takes whole numbers and lengths of axes, not ${describe(sizes[stray])}. ` +
        'For other arithmetic, use tensor(n).',
    );
  };
}

function divide(x: Size, divisor: Size): Size {
  demandAtMost(
    1,
    divisor,
    () => new ShapeError(`dim.floorDiv: the divisor ${divisor} must be positive.`),
  );
  return floorDiv(x, divisor);
}

/** Named axes for `spec`, as in `dim('time', { max: 512 })`, and arithmetic on their lengths. */
export const dim: Dim = Object.assign(namedAxis, {
  add: checked('add', plus),
  sub: checked('sub', minus),
  mul: checked('mul', times),
  floorDiv: checked('floorDiv', divide),
  min: checked('min', lesser),
  max: checked('max', greater),
});
