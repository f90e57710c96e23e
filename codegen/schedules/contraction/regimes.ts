import { range } from '../../../ir/shapes.ts';
import { typical } from '../../../ir/sizes/axes.ts';
import { isAtMost, isBelow } from '../../../ir/sizes/order.ts';
import { isFixed, type Size } from '../../../ir/sizes/polynomial.ts';
import { oneIfBelow } from '../../../ir/sizes/rounding.ts';
import { type Problem, volumeOf } from './problem.ts';

// What a matmul should do with fixed weights depends on how many rows share them. Where that
// follows named axes, it gets a kernel for a few rows and one for many, and each call picks.

const fewRows = { sample: 8, most: 16 };
const manyRows = { sample: 128 };
/** Of named axes where there are no fixed weights, as in attention. */
const usualLength = 96;
const shortSum = 64;

export interface Regimes {
  /** For each kernel, the length of named axes to plan it for. */
  readonly lengths: readonly number[];
  readonly choice: Size;
}

export function regimesOf({ rows, window, depth, columns }: Problem): Regimes {
  const count = volumeOf([...rows, ...window]);
  // A weight's gradient: planned for a short sum, its epilogue is cheap, which a long sum does not mind.
  if (isFixed(count) && isFixed(columns.length))
    return { lengths: [lengthFor(volumeOf(depth), shortSum)], choice: 0 };
  if (!isFixed(volumeOf([...depth, columns]))) return { lengths: [usualLength], choice: 0 };
  const [many, few] = [manyRows, fewRows].map(({ sample }) => lengthFor(count, sample));
  if (isAtMost(count, fewRows.most)) return { lengths: [few], choice: 0 };
  if (isBelow(fewRows.most, count)) return { lengths: [many], choice: 0 };
  return { lengths: [many, few], choice: oneIfBelow(count, fewRows.most + 1) };
}

/** The length of named axes at which `size` reaches `sample`. */
function lengthFor(size: Size, sample: number): number {
  return range(1, sample).find((length) => typical(size, length) >= sample) ?? sample;
}
