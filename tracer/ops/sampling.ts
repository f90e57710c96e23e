import type { Builder } from '../../ir/builder.ts';
import { computeType, type DType, dtypeTable } from '../../ir/dtypes.ts';
import type { Value } from '../../ir/graph.ts';
import { type Shape, sizeOf } from '../../ir/types.ts';

/** A random u32 for each element, from either of two independent streams. */
export type Words = (stream: 0 | 1) => Value;

/** The words of draw number `counter`. Each of `lanes` selects a key of its own. */
export function wordsFor(
  b: Builder,
  key: Value,
  counter: Value,
  lanes: readonly Value[],
  shape: Shape,
): Words {
  const [key0, key1] = lanes.reduce(
    (outer, lane) => [0, 1].map((half) => b.map('threefry', ...outer, 2 ** 32 - 1 - half, lane)),
    [0, 1].map((half) => b.reshape(b.sliceAxis(key, 0, half, 1), [])),
  );
  const position = b.cast(b.reshape(b.iota([sizeOf(shape)], 0), shape), 'u32');
  // No position uses the top bit, which is free to tell the streams apart.
  return (stream) =>
    b.map('threefry', key0, key1, counter, stream ? b.map('or', position, 2 ** 31) : position);
}

/** The top `bits` of each word, as a fraction of 1 that `dtype` holds exactly. */
function fraction(b: Builder, words: Value, bits: number, dtype: DType): Value {
  const whole = b.cast(b.map('shiftRight', words, 32 - bits), 'i32');
  return b.mul(b.cast(whole, dtype), 2 ** -bits);
}

/** Every step is exact, so all devices give the same bits. */
export function unitUniform(b: Builder, words: Words, dtype: DType): Value {
  const { precision, compute } = dtypeTable[dtype];
  const high = b.cast(fraction(b, words(0), Math.min(precision, 24), compute), dtype);
  if (precision <= 24) return high;
  return b.add(high, b.mul(fraction(b, words(1), precision - 24, dtype), 2 ** -24));
}

/** The Box-Muller transform. */
export function standardNormal(b: Builder, words: Words, dtype: DType): Value {
  const aboveZero = b.sub(1, fraction(b, words(0), 24, dtype));
  // A GPU's logarithm may be slightly positive at 1.
  const radius = b.map('sqrt', b.map('abs', b.mul(b.map('log', aboveZero), 2)));
  const angle = b.mul(b.sub(fraction(b, words(1), 24, dtype), 0.5), 2 * Math.PI);
  return b.mul(radius, b.map('cos', angle));
}

/** The position of the greatest logit along the last axis, once each has Gumbel noise added. */
export function gumbelMax(b: Builder, words: Value, logits: Value): Value {
  const dtype = computeType(logits.dtype);
  // Near 0, where the winning noise comes from, the fraction keeps all 32 bits.
  const uniform = b.mul(b.add(b.cast(words, dtype), 0.5), 2 ** -32);
  const waits = b.neg(b.map('log1p', b.neg(b.map('minimum', uniform, 1 - 2 ** -24))));
  const noisy = b.sub(b.cast(logits, dtype), b.map('log', waits));
  return b.op('argReduce', [noisy], { kind: 'max', axes: [logits.shape.length - 1] });
}

/** Scales a 64-bit fraction by `count`. With 32 bits, a large count would favour some results. */
export function integersBelow(b: Builder, words: Words, count: Value): Value {
  const high = words(0);
  const low = b.mul(high, count);
  const carries = b.map('lt', b.add(low, upperProduct(b, words(1), count)), low);
  return b.add(upperProduct(b, high, count), b.cast(carries, 'u32'));
}

/** The upper word of a product of two u32, by long multiplication of their halves. */
function upperProduct(b: Builder, x: Value, y: Value): Value {
  const upper = (word: Value): Value => b.map('shiftRight', word, 16);
  const lower = (word: Value): Value => b.map('and', word, 0xffff);
  const first = b.add(b.mul(upper(x), lower(y)), upper(b.mul(lower(x), lower(y))));
  const second = b.add(b.mul(lower(x), upper(y)), lower(first));
  return b.add(b.mul(upper(x), upper(y)), b.add(upper(first), upper(second)));
}
