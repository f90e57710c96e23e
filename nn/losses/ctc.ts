import { arange, full, scan, stack, type Tensor, where } from '../../tracer/index.ts';
import { checked, describe, formatType, sizeOf } from '../../tracer/internal.ts';
import { checkFlag, checkOptions } from '../arguments.ts';
import { checkedLengths, type Lengths } from '../functional/lengths.ts';
import { logSoftmax } from '../functional/softmax.ts';
import { checkIndices, misfit } from '../misfit.ts';
import { aggregated, type LossOptions } from './loss.ts';

export interface CtcOptions extends Pick<LossOptions, 'agg'> {
  /** How many steps of each input are not padding: all unless given. */
  readonly inputLengths?: Lengths;
  /** How many labels of each target are not padding: all unless given. */
  readonly targetLengths?: Lengths;
  /** The class that stands for no label (0). */
  readonly blank?: number;
  /** Whether a target that does not fit its input gives 0, in place of Infinity. */
  readonly zeroInfinity?: boolean;
}

const known = ['inputLengths', 'targetLengths', 'blank', 'zeroInfinity'];

/** Stands for log 0, which would make the gradients NaN. */
const never = -1e30;

/**
 * Connectionist temporal classification of logits or log-probabilities `[N, time, classes]`, against
 * labels `[N, length]`. As in PyTorch, the mean first divides each loss by its target's length.
 */
export function ctc(logits: Tensor, labels: Tensor, options: CtcOptions = {}): Tensor {
  checkOptions('ctc', options, ['agg', ...known]);
  checkIndices('ctc', labels);
  const { agg = 'mean', blank = 0, zeroInfinity = false } = options;
  checkFlag('ctc', 'zeroInfinity', zeroInfinity);
  return aggregated('ctc', logits, options, known, (z) => {
    if (z.rank !== 3 || labels.rank !== 2 || labels.shape[0] !== z.shape[0])
      throw misfit(
        'ctc',
        z,
        `it takes [N, time, classes] and labels [N, length], not ${formatType(labels)}`,
      );
    const classes = z.shape[2];
    if (!(Number.isInteger(blank) && blank >= 0 && blank < classes))
      throw new RangeError(`ctc: blank must be from 0 to ${classes - 1}, not ${describe(blank)}.`);
    const [steps, lengths] = (['inputLengths', 'targetLengths'] as const).map((name, i) => {
      const [given, x] = [options[name], [z, labels][i]];
      return given === undefined
        ? full([x.shape[0]], x.shape[1], 'i32')
        : checkedLengths('ctc', name, given, x);
    });
    const isPadding = arange(labels.shape[1], 'i32').ge(lengths.unsqueeze(1));
    const target = checked(
      where(isPadding, blank, labels.cast('i32')),
      isPadding.or(labels.ge(0).and(labels.lt(classes)).and(labels.ne(blank))),
      'ctc: a label is out of range, or is the blank. If it is padding, pass targetLengths.',
    );
    const ends = lengths.mul(2).unsqueeze(1);
    const last = pathsThrough(z, target, steps, blank);
    const atEnds = [last.takeAlong(ends), where(ends.gt(0), last.takeAlong(ends.sub(1)), never)];
    const likelihoods = stack(atEnds).logSumExp(0).squeeze(1);
    const losses = where(likelihoods.lt(never / 2), zeroInfinity ? 0 : Infinity, likelihoods.neg());
    return agg === 'mean' ? losses.div(lengths.maximum(1)) : losses;
  });
}

/** For each place in the target with blanks around its labels, the log-probability of ending there. */
function pathsThrough(z: Tensor, target: Tensor, steps: Tensor, blank: number): Tensor {
  const [batch, length] = target.shape;
  const padded = (x: Tensor, before: number, after: number, value: number): Tensor =>
    x.pad(
      [
        [0, 0],
        [before, after],
      ],
      { value },
    );
  const pairs = stack([full(target.shape, blank, 'i32'), target], 2);
  const places = padded(pairs.reshape([batch, sizeOf([length, 2])]), 0, 1, blank);
  const shifted = (x: Tensor, by: number, value: number): Tensor =>
    padded(x, by, 0, value).slice(null, [0, -by]);
  const maySkip = places.ne(blank).and(places.ne(shifted(places, 2, blank)));

  const isValid = arange(z.shape[1], 'i32').unsqueeze(1).lt(steps).unsqueeze(2);
  const logs = logSoftmax(where(isValid, z.moveAxis(1, 0), 0)).takeAlong(places.unsqueeze(0));
  const isFirst = arange(places.shape[1], 'i32').eq(0).broadcastTo(places.shape);
  const advance = (paths: Tensor, [emitted, moves]: Tensor[]): [Tensor, null] => {
    const ways = [paths, shifted(paths, 1, never), where(maySkip, shifted(paths, 2, never), never)];
    return [where(moves, stack(ways).logSumExp(0).add(emitted).maximum(never), paths), null];
  };
  return scan(advance, where(isFirst, 0, never).cast(z.dtype), [logs, isValid])[0];
}
