import type { Builder } from '../../ir/builder.ts';
import { isFloat, type DType } from '../../ir/dtypes.ts';
import { elementwise, type ElementwiseOp } from '../../ir/elementwise.ts';
import { DTypeError } from '../../ir/errors.ts';
import type { Value } from '../../ir/graph.ts';
import { formatType } from '../../ir/types.ts';
import { asFloat, asNumber, inFullPrecision, promoteValues } from './promotion.ts';

const roundings: readonly ElementwiseOp[] = ['floor', 'ceil', 'round'];

/** An elementwise op, on operands promoted to a dtype that it takes. */
export function map(b: Builder, op: ElementwiseOp, operands: readonly Value[]): Value {
  const values = promoteValues(b, operands);
  const [{ dtype }] = values;
  const accepts: readonly DType[] = elementwise[op].accepts;
  if (accepts.includes(dtype)) return b.map(op, ...values);
  if (roundings.includes(op)) return values[0];
  if (isFloat(dtype)) {
    throw new DTypeError(
      `takes bool or integer tensors, not ${operands.map(formatType).join(' and ')}. ` +
        'Compare first, as in x.ne(0).',
    );
  }
  const convert = accepts.includes('i32') ? asNumber : asFloat;
  return b.map(op, ...values.map((value) => convert(b, value)));
}

export function rsqrt(b: Builder, x: Value): Value {
  return inFullPrecision(b, x, (wide) => b.div(1, b.map('sqrt', wide)));
}

export function where(b: Builder, [condition, ...branches]: readonly Value[]): Value {
  if (condition.dtype !== 'bool') {
    throw new DTypeError(
      `the condition must be bool, not ${formatType(condition)}. Compare first, as in x.ne(0).`,
    );
  }
  const [ifTrue, ifFalse] = promoteValues(b, branches);
  return b.select(condition, ifTrue, ifFalse);
}

/** Not `maximum` and `minimum`, which would halve the gradient of a value that is on a bound. */
export function clip(
  b: Builder,
  operands: readonly Value[],
  sides: readonly ('low' | 'high')[],
): Value {
  const [x, ...bounds] = promoteValues(b, operands);
  return bounds.reduce((y, bound, i) => {
    const isOutside = sides[i] === 'low' ? b.map('lt', y, bound) : b.map('lt', bound, y);
    return b.select(isOutside, bound, y);
  }, x);
}
