import type { Builder } from '../../ir/builder.ts';
import { computeType, isInteger } from '../../ir/dtypes.ts';
import { DTypeError } from '../../ir/errors.ts';
import type { Value } from '../../ir/graph.ts';
import { formatType } from '../../ir/types.ts';
import { promoteValues } from './promotion.ts';

/** As in NumPy, a count that is negative or past the width shifts every bit out. */
export function shift(b: Builder, operands: readonly Value[], way: 'left' | 'right'): Value {
  const odd = operands.find(({ dtype }) => !isInteger(dtype));
  if (odd) throw new DTypeError(`takes integers, not ${formatType(odd)}. Use .cast('i32').`);
  const [x, by] = promoteValues(b, operands);
  const wide = computeType(x.dtype);
  const [word, count] = [x, by].map((value) => b.cast(b.cast(value, wide), 'u32'));
  const isWithin = b.map('lt', count, 32);
  const back = (result: Value): Value => b.cast(b.cast(result, wide), x.dtype);
  if (way === 'left')
    return back(b.mul(word, b.select(isWithin, b.map('shiftRight', 2 ** 31, b.sub(31, count)), 0)));
  // The bits of a negative number are turned over, so that ones come in.
  const sign = wide === 'u32' ? b.full(word, 0) : b.neg(b.map('shiftRight', word, 31));
  return back(
    b.map('xor', b.select(isWithin, b.map('shiftRight', b.map('xor', word, sign), count), 0), sign),
  );
}
