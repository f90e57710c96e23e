import { full, type Tensor } from '../../tracer/index.ts';
import {
  composite,
  computeType,
  isFixed,
  isFloat,
  isNarrow,
  type Parameter,
  promote,
  type Size,
  sizeDependent,
} from '../../tracer/internal.ts';
import { checkTensor } from '../misfit.ts';

export type Params = Record<string, Parameter>;

/** The operands that are present, in one float dtype. */
export function asFloats(name: string, operands: readonly (Tensor | undefined)[]): Tensor[] {
  checkTensor(name, operands[0]);
  const present = operands.filter((operand) => operand !== undefined);
  for (const operand of present) checkTensor(name, operand);
  return promote(name, ...present).map((x) => (isFloat(x.dtype) ? x : x.cast('f32')));
}

/** f16 has too little range for sums and exponentials, so those are computed in f32. */
export function widen(x: Tensor): Tensor {
  return isNarrow(x.dtype) ? x.cast(computeType(x.dtype)) : x;
}

/** Records `body` as a named op. It gets floats of one dtype, of at least 32 bits. */
export function widenedComposite(
  name: string,
  params: Params,
  operands: readonly (Tensor | undefined)[],
  body: (...operands: Tensor[]) => Tensor,
): Tensor {
  const widened = (...xs: Tensor[]): Tensor => body(...xs.map(widen)).cast(xs[0].dtype);
  return composite(name, params, widened)(...asFloats(name, operands));
}

/** `amount / count` as an operand beside `x`, where either may follow a named axis. */
export function shareOf(amount: number, count: Size, x: Tensor): Tensor | number {
  if (isFixed(amount) && isFixed(count)) return amount / count;
  return sizeDependent(() => full([], amount, isFloat(x.dtype) ? x.dtype : 'f32').div(count));
}
