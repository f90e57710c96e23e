import { Tensor, tensor } from '../../tracer/index.ts';
import { checked, describe, formatType, sameShape } from '../../tracer/internal.ts';
import { checkIndices, misfit } from '../misfit.ts';

/** One length for each sequence of a batch. */
export type Lengths = Tensor | ArrayLike<number>;

/** The i32 lengths of the sequences in `x`, which is `[N, time, ...]`. */
export function checkedLengths(subject: string, name: string, given: Lengths, x: Tensor): Tensor {
  if (typeof given !== 'object' || given === null)
    throw new TypeError(`${subject}: ${name} must be a tensor or a list, not ${describe(given)}.`);
  const lengths = given instanceof Tensor ? given : tensor(Array.from(given), { dtype: 'i32' });
  checkIndices(`${subject}'s ${name}`, lengths);
  if (!sameShape(lengths.shape, [x.shape[0]]))
    throw misfit(subject, lengths, `${name} has one number for each sequence of ${formatType(x)}`);
  const counts = lengths.cast('i32');
  const fault = `${subject}: each of ${name} must be from 0 to the padded length.`;
  return checked(counts, counts.ge(0).and(counts.le(x.shape[1])), fault);
}
