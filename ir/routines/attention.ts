import type { Builder } from '../builder.ts';
import type { Value } from '../graph.ts';
import type { AttentionAttrs } from '../ops.ts';
import { axesOf } from '../shapes.ts';
import { minus } from '../sizes/arithmetic.ts';
import type { Size } from '../sizes/polynomial.ts';
import { sizeOf } from '../types.ts';

export function attention(
  b: Builder,
  [q, k, v, ...masking]: readonly Value[],
  attrs: AttentionAttrs,
): Value[] {
  const scores = scoresOf(b, q, k, masking, attrs);
  const last = scores.shape.length - 1;
  const greatest = b.reduce('max', b.op('stopGradient', [scores], {}), [last]);
  const isEmpty = b.map('eq', greatest, -Infinity);
  const peak = b.select(isEmpty, 0, greatest);
  const weights = b.map('exp', b.sub(scores, alongRows(b, peak, scores)));
  const [mixed, sum] = [grouped(b, weights, v), b.sum(weights, [last])];
  if (attrs.parts !== undefined) {
    const parts = (x: Value, idle: number): Value => inFirstPart(b, x, attrs.parts!, idle);
    return [parts(mixed, 0), paired(b, parts(greatest, -Infinity), parts(sum, 0))];
  }
  const total = attrs.zeroesEmpty ? b.select(isEmpty, 1, sum) : sum;
  return [b.div(mixed, alongRows(b, total, mixed)), paired(b, peak, total)];
}

export function attentionGrad(
  b: Builder,
  operands: readonly Value[],
  attrs: AttentionAttrs,
): Value[] {
  const [g, statistics, products, q, k, v, ...masking] = operands;
  const scores = scoresOf(b, q, k, masking, attrs);
  const [peak, total] = unpaired(b, statistics);
  const weights = b.mul(
    b.map('exp', b.sub(scores, alongRows(b, peak, scores))),
    alongRows(b, b.div(1, total), scores),
  );
  const ofWeights = grouped(b, g, swapped(b, v));
  const slopes = b.mul(
    b.mul(weights, b.sub(ofWeights, alongRows(b, products, scores))),
    attrs.scale,
  );
  const ofScores = filters(b, masking, scores, attrs).reduce(
    (x, { keeps }) => b.select(keeps, x, 0),
    slopes,
  );
  const overQueries = (x: Value, y: Value): Value =>
    b.matmul(swapped(b, ungrouped(b, x)), ungrouped(b, y));
  const ofQueries = grouped(b, ofScores, k);
  return [
    attrs.parts === undefined ? ofQueries : inFirstPart(b, ofQueries, attrs.parts, 0),
    overQueries(ofScores, q),
    overQueries(weights, g),
  ];
}

/** `[...batch, group, queries, keys]`, scaled and masked. `masking` is the offset and the masks. */
export function scoresOf(
  b: Builder,
  q: Value,
  k: Value,
  masking: readonly Value[],
  attrs: AttentionAttrs,
): Value {
  const products = b.mul(grouped(b, q, swapped(b, k)), attrs.scale);
  const biases = masking.slice(1).filter(({ dtype }) => dtype !== 'bool');
  const biased = biases.reduce((x, bias) => b.add(x, bias), products);
  return filters(b, masking, biased, attrs).reduce(
    (x, { keeps, fill }) => b.select(keeps, x, fill),
    biased,
  );
}

/** The bool masks, and then what the positions hide. */
function filters(
  b: Builder,
  [offset, ...masks]: readonly Value[],
  { shape }: Value,
  { fills, causal, window }: AttentionAttrs,
): { keeps: Value; fill: number }[] {
  const given = masks.flatMap((keeps, i) =>
    keeps.dtype === 'bool' ? { keeps, fill: fills[i] } : [],
  );
  if (!causal && window === undefined) return given;
  const box = shape.map((length, axis) =>
    axis < offset.shape.length || axis >= shape.length - 2 ? length : 1,
  );
  const lead = b.sub(b.iota(box, box.length - 1), b.iota(box, box.length - 2));
  const start = b.broadcast(
    b.map('maximum', b.map('minimum', offset, farthest), -farthest),
    box,
    axesOf(offset.shape),
  );
  const limits = [
    causal ? b.map('le', lead, start) : b.map('lt', lead, b.add(start, window!)),
    ...(window === undefined ? [] : [b.map('lt', b.sub(start, window), lead)]),
  ];
  return [...given, ...limits.map((keeps) => ({ keeps, fill: -Infinity }))];
}

/** Offsets and windows are held within this, so that their sums do not overflow. */
export const farthest = 2 ** 29;

/** Multiplies the rows of every member of a group by the one matrix that they share. */
export function grouped(b: Builder, x: Value, matrix: Value): Value {
  if (x.shape.length === matrix.shape.length) return b.matmul(x, matrix);
  return b.reshape(b.matmul(ungrouped(b, x), matrix), x.shape.with(-1, matrix.shape.at(-1)!));
}

function ungrouped(b: Builder, x: Value): Value {
  return b.reshape(x, x.shape.toSpliced(-3, 2, sizeOf(x.shape.slice(-3, -1))));
}

function swapped(b: Builder, x: Value): Value {
  return b.moveAxis(x, x.shape.length - 1, x.shape.length - 2);
}

export function alongRows(b: Builder, x: Value, { shape }: Value): Value {
  return b.broadcast(x, shape, axesOf(x.shape));
}

export function paired(b: Builder, ...both: Value[]): Value {
  return b.concat(
    both.map((x) => b.reshape(x, [...x.shape, 1])),
    both[0].shape.length,
  );
}

export function unpaired(b: Builder, x: Value): Value[] {
  return [0, 1].map((at) =>
    b.reshape(b.sliceAxis(x, x.shape.length - 1, at, 1), x.shape.slice(0, -1)),
  );
}

function inFirstPart(b: Builder, x: Value, parts: Size, idle: number): Value {
  return b.pad(b.reshape(x, [1, ...x.shape]), [0], [[0, minus(parts, 1)]], idle);
}
