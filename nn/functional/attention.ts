import { arange, concat, remat, scan, type Tensor, where } from '../../tracer/index.ts';
import {
  ceilDiv,
  composite,
  computeType,
  describe,
  formatType,
  globalRng,
  greater,
  isFloat,
  lesser,
  minus,
  oneIfBelow,
  range,
  sameShape,
  type Size,
  sizeDependent,
  times,
} from '../../tracer/internal.ts';
import { checkFraction, checkOptions } from '../arguments.ts';
import { checkTensor, misfit } from '../misfit.ts';
import { dropout } from './dropout.ts';
import { asFloats, widen } from './precision.ts';
import { maskedSoftmax, softmax } from './softmax.ts';

export interface AttentionOptions {
  /** Broadcasts to `[N, heads, queries, keys]`. True keeps; a float mask is added to the scores. */
  readonly mask?: Tensor;
  /** Whether query `i` sees only the keys up to `i`. */
  readonly causal?: boolean;
  /** Multiplies the scores: `1 / √size` unless given. */
  readonly scale?: number;
  /** The probability of dropping a weight, in any mode. */
  readonly dropout?: number;
}

type Scoring = { causal: boolean; scale: number };

/** With more queries and keys than this, the whole matrix of scores is never stored. */
const longestWhole = 128;
const blockLength = 64;

/**
 * Scaled dot-product attention on `[N, heads, time, size]`. A query that may see no key gives
 * zeros. Memory is linear in the context, forward and backward.
 */
export function attention(q: Tensor, k: Tensor, v: Tensor, options: AttentionOptions = {}): Tensor {
  checkOptions('attention', options, ['mask', 'causal', 'scale', 'dropout']);
  const { dropout: p = 0 } = options;
  checkFraction('attention', 'dropout', p);
  const operands = alignedOperands(q, k, v);
  const scoring = scoringOf(q, options);
  if (options.mask !== undefined) operands.push(alignedMask(options.mask, operands[0], k));
  const body = (...inputs: Tensor[]): Tensor => {
    const [q, k, v] = inputs.map(widen);
    const mask = inputs.at(3);
    const attend = (queries: Tensor, positions: Tensor, rows?: Tensor): Tensor =>
      dropout(weightsOf(queries, k, positions, rows, scoring), p).matmul(v);
    const isLong = oneIfBelow(longestWhole, lesser(timeOf(q), timeOf(k)));
    if (isLong === 1) return attendInBlocks(q, mask, attend).cast(inputs[0].dtype);
    if (isLong === 0) return attend(q, arange(timeOf(q), 'i32'), mask).cast(inputs[0].dtype);
    const y = attendEitherWay(q, mask, attend, isLong);
    // The way that had no queries must leave no trace in the stream of random numbers.
    if (p > 0 && p < 1) globalRng.counter.assign(globalRng.counter.sub(isLong));
    return y.cast(inputs[0].dtype);
  };
  return p > 0
    ? sizeDependent(() => body(...operands))
    : composite('attention', scoring, body)(...operands);
}

/** The whole matrix `[N, heads, queries, keys]` by which `attention` weighs the values. */
export function attentionWeights(q: Tensor, k: Tensor, options: AttentionOptions): Tensor {
  const mask = options.mask && alignedMask(options.mask, q, k);
  const positions = arange(timeOf(q), 'i32');
  return weightsOf(widen(q), widen(k), positions, mask, scoringOf(q, options)).cast(q.dtype);
}

function timeOf(x: Tensor): number {
  return x.shape[x.rank - 2];
}

function scoringOf(q: Tensor, options: AttentionOptions): Scoring {
  const { causal = false, scale = 1 / Math.sqrt(q.shape[q.rank - 1]) } = options;
  return { causal, scale };
}

function weightsOf(
  q: Tensor,
  k: Tensor,
  positions: Tensor,
  mask: Tensor | undefined,
  { causal, scale }: Scoring,
): Tensor {
  let scores = q.matmul(k.moveAxis(-1, -2)).mul(scale);
  if (mask) scores = mask.dtype === 'bool' ? where(mask, scores, -Infinity) : scores.add(mask);
  if (causal) {
    scores = where(arange(timeOf(k), 'i32').le(positions.unsqueeze(1)), scores, -Infinity);
  }
  return mask ? maskedSoftmax(scores) : softmax(scores);
}

type Attend = (queries: Tensor, positions: Tensor, maskRows?: Tensor) => Tensor;

/** Where only the call tells whether the context is long, one way gets all the queries and the other none. */
function attendEitherWay(
  q: Tensor,
  mask: Tensor | undefined,
  attend: Attend,
  isLong: Size,
): Tensor {
  const long = times(timeOf(q), isLong);
  const sizes = [long, minus(timeOf(q), long)];
  const [many, few] = q.split(sizes, -2);
  const rows = mask && timeOf(mask) !== 1 ? mask.split(sizes, -2)[1] : mask;
  return concat(
    [attendInBlocks(many, mask, attend), attend(few, arange(sizes[1], 'i32'), rows)],
    -2,
  );
}

/** Goes over the queries a block at a time, and computes a block's scores again for its gradient. */
function attendInBlocks(q: Tensor, mask: Tensor | undefined, attend: Attend): Tensor {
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
  const attendBlock = remat((queries: Tensor, positions: Tensor) =>
    attend(queries, positions, mask && timeOf(mask) !== 1 ? mask.take(positions, -2) : mask),
  );
  const [, results] = scan(
    (carry, [queries, positions]) => [carry, attendBlock(queries, positions)],
    null,
    [blocks, arange(times(count, length), 'i32').reshape([count, length])],
  );
  return results
    .moveAxis(0, -3)
    .reshape([...leading, times(count, length), results.shape[results.rank - 1]])
    .split([time, spare], -2)[0];
}

function broadcastsTo(shape: readonly number[], target: readonly number[]): boolean {
  const offset = target.length - shape.length;
  return offset >= 0 && shape.every((n, axis) => n === 1 || n === target[axis + offset]);
}

/** In one dtype, with keys and values repeated where the heads or the batch share them. */
function alignedOperands(q: Tensor, k: Tensor, v: Tensor): Tensor[] {
  for (const x of [q, k, v]) {
    checkTensor('attention', x);
    if (x.rank < 2) throw misfit('attention', x, 'it takes [batch, heads, time, size]');
  }
  const leading = q.shape.slice(0, -2);
  if (k.shape.at(-1) !== q.shape.at(-1) || !broadcastsTo(k.shape.slice(0, -2), leading)) {
    throw misfit('attention', k, `keys must match the queries ${formatType(q)} but for time`);
  }
  if (timeOf(v) !== timeOf(k) || !broadcastsTo(v.shape.slice(0, -2), leading)) {
    throw misfit('attention', v, `values must match the keys ${formatType(k)} but for size`);
  }
  return asFloats('attention', [q, k, v]).map((x) => {
    const shape = [...leading, ...x.shape.slice(-2)];
    return sameShape(x.shape, shape) ? x : x.broadcastTo(shape);
  });
}

/** With the rank of the scores, as bool or in a float dtype that the scores can hold. */
function alignedMask(mask: Tensor, q: Tensor, k: Tensor): Tensor {
  checkTensor('attention', mask);
  const scores = [...q.shape.slice(0, -1), timeOf(k)];
  if (!broadcastsTo(mask.shape, scores)) {
    const fix = 'A mask of padded keys has the shape [batch, 1, 1, keys].';
    throw misfit('attention', mask, `a mask must broadcast to the scores ${describe(scores)}`, fix);
  }
  const shape = [...range(0, q.rank - mask.rank).map(() => 1), ...mask.shape];
  return mask.reshape(shape).cast(isFloat(mask.dtype) ? computeType(q.dtype) : 'bool');
}
