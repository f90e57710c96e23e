import { arange, concat, remat, scan, type Tensor } from '../../tracer/index.ts';
import {
  type AttentionAttrs,
  ceilDiv,
  emit,
  greater,
  grouped,
  lesser,
  minus,
  oneIfBelow,
  range,
  scoresOf,
  times,
} from '../../tracer/internal.ts';
import { globalRng } from '../../tracer/tensor/random.ts';
import { timeOf } from './attention-operands.ts';
import { dropout } from './dropout.ts';
import { maskedSoftmax, softmax } from './softmax.ts';

// Attention whose weights are needed as such, to show them or to drop some.

/** With more queries and keys than this, the whole matrix of scores is never stored. */
const longestWhole = 128;
const blockLength = 64;

/** These take the operands of the `attention` op. */
export function weightsOf(operands: readonly Tensor[], attrs: AttentionAttrs): Tensor {
  const scores = emit('attention', operands, (b, [q, k, , ...masking]) =>
    scoresOf(b, q, k, masking, attrs),
  );
  return attrs.zeroesEmpty ? maskedSoftmax(scores) : softmax(scores);
}

export function attendWithDropout(
  operands: readonly Tensor[],
  attrs: AttentionAttrs,
  p: number,
): Tensor {
  const [q, k, v, offset, ...masks] = operands;
  const attend: Attend = (queries, first) => {
    const positions = arange(timeOf(queries), 'i32').add(first);
    const rows = masks.map((mask) => (timeOf(mask) === 1 ? mask : mask.take(positions, -2)));
    const weights = weightsOf([queries, k, v, offset.add(first), ...rows], attrs);
    return emit('attention', [dropout(weights, p), v], (b, [x, values]) => grouped(b, x, values));
  };
  const isLong = oneIfBelow(longestWhole, lesser(timeOf(q), timeOf(k)));
  if (isLong === 1) return attendInBlocks(q, attend);
  if (isLong === 0) return attend(q, 0);
  // Only the call tells whether the context is long, so one way gets all the queries and the other none.
  const long = times(timeOf(q), isLong);
  const [many, few] = q.split([long, minus(timeOf(q), long)], -2);
  const y = concat([attendInBlocks(many, attend), attend(few, 0)], -2);
  // The way that had no queries must leave no trace in the stream of random numbers.
  if (p < 1) globalRng.counter.assign(globalRng.counter.sub(isLong));
  return y;
}

type Attend = (queries: Tensor, first: Tensor | number) => Tensor;

/** Goes over the queries a block at a time, and computes a block's scores again for its gradient. */
function attendInBlocks(q: Tensor, attend: Attend): Tensor {
  const leading = q.shape.slice(0, -2);
  const time = timeOf(q);
  const count = ceilDiv(time, blockLength);
  const length = ceilDiv(time, greater(count, 1));
  const spare = minus(times(count, length), time);
  const padding = range(0, q.rank).map((axis): [number, number] => [
    0,
    axis === leading.length ? spare : 0,
  ]);
  const blocks = q
    .pad(padding)
    .reshape([...leading, count, length, q.shape[q.rank - 1]])
    .moveAxis(-3, 0);
  const attendBlock = remat((queries: Tensor, first: Tensor) => attend(queries, first));
  const starts = arange(count, 'i32').mul(length);
  const [, results] = scan(
    (carry, [queries, first]) => [carry, attendBlock(queries, first)],
    null,
    [blocks, starts],
  );
  return results
    .moveAxis(0, -3)
    .reshape([...leading, times(count, length), results.shape[results.rank - 1]])
    .split([time, spare], -2)[0];
}
