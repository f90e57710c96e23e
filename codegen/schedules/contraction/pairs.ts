import { divides, minus, times } from '../../../ir/sizes/arithmetic.ts';
import { typical } from '../../../ir/sizes/axes.ts';
import { isAtMost } from '../../../ir/sizes/order.ts';
import { isFixed, type Size } from '../../../ir/sizes/polynomial.ts';
import { floorDiv, greater, modulo } from '../../../ir/sizes/rounding.ts';
import { either } from '../../elements/source.ts';
import { Index } from '../../indexing/affine.ts';
import { emitBelow } from '../../indexing/emit.ts';
import { KernelBuilder } from '../../kernel/builder.ts';
import type { Operand } from '../../kernel/ir.ts';
import { Frame } from '../frame.ts';
import { type Factor, type Offsets, offsetsAt, type Problem, volumeOf } from './problem.ts';

/** With less of any of these, rounding and packing would cost more than the dot products gain. */
const least = { rows: 48, depth: 64, columns: 128 };

/**
 * The same sums on bf16 dot products, if they suit. Each element of the depth's first half is paired
 * with one of its second, so both are read as before, whichever way the operand lies.
 */
export function inPairs(
  { k, target }: Frame,
  problem: Problem,
  length: number,
): Problem | undefined {
  const { rows, depth, columns, window, result } = problem;
  const [along] = depth;
  if (!target.roundsToBf16 || result.dtype !== 'f32' || depth.length > 1 || window.length > 0)
    return undefined;
  const isLarge = (size: Size, limit: number): boolean => typical(size, length) >= limit;
  const packsByVectors =
    (along.left === 1 || (rows.length === 1 && rows[0].left === 1)) &&
    (columns.right === 1 || (along.right === 1 && isFixed(along.length)));
  const isWorthIt =
    isLarge(volumeOf(rows), least.rows) &&
    isLarge(along.length, least.depth) &&
    isAtMost(least.columns, columns.length);
  if (!packsByVectors || !isWorthIt || !isFixed(columns.length)) return undefined;
  const half = floorDiv(along.length, 2);
  const paired = (factor: Factor, stride: Size): Factor => ({
    ...factor,
    memory: undefined,
    load: (index) => wordOf(k, factor.load(index), factor.load(index.plus(times(half, stride)))),
    prefetch: (index) => [index, k.add(index, times(half, stride))].forEach(factor.prefetch),
  });
  return {
    ...problem,
    left: paired(problem.left, along.left),
    right: paired(problem.right, along.right),
    depth: [{ ...along, length: half }],
    unpaired: problem,
  };
}

/** Adds the product that a depth of odd length leaves over to the sums at `at`. */
export function withOddProduct(
  k: KernelBuilder,
  { unpaired }: Problem,
  at: Offsets,
  sums: Operand,
): Operand {
  if (!unpaired || divides(2, unpaired.depth[0].length)) return sums;
  const { left, right, depth } = unpaired;
  const last = offsetsAt(depth, [Index.of(greater(minus(depth[0].length, 1), 0))], at);
  const product = (): Operand =>
    k.op(
      'multiplyAdd',
      left.load(last.left.plus(left.offset)),
      right.load(last.right.plus(right.offset)),
      sums,
    );
  return either(k, emitBelow(k, 0, modulo(depth[0].length, 2)), sums, product, () => sums);
}

/** Two bf16, in the bits of an f32. Adding half a unit before the cut rounds, and keeps NaN. */
function wordOf(k: KernelBuilder, ...both: Operand[]): Operand {
  const [low, high] = both.map((x) => {
    const power = k.bitcast(k.op('and', k.bitcast(x, 'u32'), 0xff800000), 'f32');
    return k.bitcast(k.op('multiplyAdd', power, 2 ** -8, x), 'u32');
  });
  return k.bitcast(
    k.op('or', k.shift('shiftRight', low, 16), k.op('and', high, 0xffff0000)),
    'f32',
  );
}
