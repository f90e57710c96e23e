import { concat, tensor, type Tensor } from '../../tracer/index.ts';
import { describe, formatType, fuse, range } from '../../tracer/internal.ts';
import { checkOptions } from '../arguments.ts';
import { checkTensor, misfit } from '../misfit.ts';
import { timeOf } from './attention-operands.ts';
import { asFloats, widen } from './precision.ts';

export interface RotaryOptions {
  /** Pair `i` turns by `base^(-2i / size)` for each position. 10,000 unless given. */
  readonly base?: number;
  /** In place of `base`: the angle that each pair turns by for each position. */
  readonly rates?: readonly number[];
}

/**
 * Rotary position embedding of `[..., time, size]`, with `positions` `[time]` or `[N, time]`. As in
 * Llama, element `i` pairs with element `i + size / 2`.
 */
export function rotary(x: Tensor, positions: Tensor, options: RotaryOptions = {}): Tensor {
  checkOptions('rotary', options, ['base', 'rates']);
  const { base = 10_000 } = options;
  if (!(base > 0 && base < Infinity))
    throw new RangeError(`rotary: base must be a positive number, not ${describe(base)}.`);
  for (const each of [x, positions]) checkTensor('rotary', each);
  const size = x.shape[x.rank - 1];
  if (x.rank < 2 || size % 2 !== 0)
    throw misfit('rotary', x, 'it takes [..., time, size], with an even size');
  const { rates = range(0, size / 2).map((i) => base ** ((-2 * i) / size)) } = options;
  if (rates.length !== size / 2 || (options.rates && options.base !== undefined))
    throw misfit('rotary', x, `give it either a base or ${size / 2} rates`);
  const fitsBatch =
    positions.rank < 2 ||
    (positions.rank === 2 && x.rank > 2 && [1, x.shape[0]].includes(positions.shape[0]));
  if (!fitsBatch || (positions.shape.at(-1) ?? 1) !== timeOf(x)) {
    throw misfit('rotary', positions, `the positions for ${formatType(x)} are [time] or [N, time]`);
  }
  return fuse(() => {
    const [given] = asFloats('rotary', [x]);
    const [first, second] = widen(given).split([size / 2, size / 2], -1);
    const leading =
      positions.rank === 2 ? [positions.shape[0], ...range(3, x.rank).map(() => 1)] : [];
    const angles = positions
      .cast(first.dtype)
      .reshape([...leading, timeOf(x), 1])
      .mul(tensor(rates, first.dtype));
    const [cos, sin] = [angles.cos(), angles.sin()];
    return concat(
      [first.mul(cos).sub(second.mul(sin)), second.mul(cos).add(first.mul(sin))],
      -1,
    ).cast(given.dtype);
  });
}
