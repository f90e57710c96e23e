// What the several attention operators share. Tensors are `[batch, heads, time, size]`.
import { minus, times } from '../../../ir/sizes/arithmetic.ts';
import { isFixed } from '../../../ir/sizes/polynomial.ts';
import { demandAtMost } from '../../../ir/sizes/demands.ts';
import { attention } from '../../../nn/functional/attention.ts';
import { widen } from '../../../nn/functional/precision.ts';
import { softmax } from '../../../nn/functional/softmax.ts';
import { concat, full, stack, Tensor, where } from '../../../tracer/index.ts';
import { checked, emit } from '../../../tracer/internal.ts';
import { OnnxError } from '../../errors.ts';
import type { Call } from '../call.ts';
import { iota } from './making.ts';
import { crop } from './shapes.ts';

export interface Sight {
  readonly causal: boolean;
  /** The position of the first query among the keys: a size, or `[batch]`. */
  readonly offset: number | Tensor;
  /** How far before and after its position a query sees. Below 0, there is no limit. */
  readonly reach?: readonly [before: number, after: number];
  /** Bools keep, and floats are added. */
  readonly masks: readonly (Tensor | undefined)[];
}

/** A tensor that already has heads stays as it is. */
export function inHeads(x: Tensor, headsOf: () => number): Tensor {
  return x.rank === 4
    ? x
    : x
        .reshape([x.shape[0], x.shape[1], headsOf(), x.shape[2] / headsOf()])
        .transpose([0, 2, 1, 3]);
}

export function joinHeads(x: Tensor): Tensor {
  return x.transpose([0, 2, 1, 3]).reshape([x.shape[0], x.shape[2], times(x.shape[1], x.shape[3])]);
}

export function afterPast(past: Tensor | undefined, x: Tensor): Tensor {
  return past ? concat([past, x], 2) : x;
}

function joined(masks: readonly (Tensor | undefined)[]): Tensor | undefined {
  return masks.reduce((x, y) => {
    if (!x || !y) return x ?? y;
    if (x.dtype === 'bool') return y.dtype === 'bool' ? x.and(y) : where(x, y, -Infinity);
    return y.dtype === 'bool' ? where(y, x, -Infinity) : x.add(y);
  }, undefined);
}

function byPosition(
  q: Tensor,
  k: Tensor,
  { causal, offset, reach: [before, after] = [-1, -1] }: Sight,
): Tensor | undefined {
  const grid = [q.shape[2], k.shape[2]];
  const behind = iota(grid, 0)
    .sub(iota(grid, 1))
    .add(offset instanceof Tensor ? offset.unsqueeze([1, 2, 3]) : offset);
  return joined([
    causal ? behind.ge(0) : undefined,
    before < 0 ? undefined : behind.le(before),
    after < 0 ? undefined : behind.ge(-after),
  ]);
}

function scaleOf(node: Call, q: Tensor): number {
  return node.number('scale', 0) || 1 / Math.sqrt(q.shape[3]);
}

function forEachQueryHead(x: Tensor, q: Tensor): Tensor {
  return widen(x).take(iota([q.shape[1]], 0).floorDiv(q.shape[1] / x.shape[1]), 1);
}

/** The scores as they are, capped, masked, and as shares. */
export function stagesOf(node: Call, q: Tensor, k: Tensor, sight: Sight): Tensor[] {
  const cap = node.number('softcap', 0);
  const raw = widen(q).matmul(forEachQueryHead(k, q).moveAxis(2, 3)).mul(scaleOf(node, q));
  const capped = cap > 0 ? raw.div(cap).tanh().mul(cap) : raw;
  const masked = joined([capped, ...sight.masks, byPosition(q, k, sight)])!;
  const isBlind = masked.eq(-Infinity).all(3, { keepDims: true });
  return [raw, capped, masked, where(isBlind, 0, softmax(where(isBlind, 0, masked), 3))];
}

export function attend(node: Call, q: Tensor, k: Tensor, v: Tensor, sight: Sight): Tensor {
  if (node.number('softcap', 0) > 0)
    return stagesOf(node, q, k, sight)[3].matmul(forEachQueryHead(v, q)).cast(q.dtype);
  const { causal, offset, reach: [before, after] = [-1, -1] } = sight;
  const hasWindow = !causal && (before >= 0 || after >= 0);
  return attention(q, k, v, {
    scale: scaleOf(node, q),
    mask: joined([...sight.masks, hasWindow ? byPosition(q, k, sight) : undefined]),
    ...(causal && { causal, offset, window: before < 0 ? undefined : before + 1 }),
  }).cast(q.dtype);
}

/** Rotates the first elements of each head. `cos` and `sin` are `[batch, time, pairs]`. */
export function rotated(x: Tensor, cos: Tensor, sin: Tensor, isInterleaved: boolean): Tensor {
  const [pairs, size] = [cos.shape[2], x.shape[3]];
  const [c, s] = [cos, sin].map((each) => widen(each).unsqueeze(1));
  const [first, second] = [0, 1].map((i) =>
    widen(isInterleaved ? crop(x, 3, i, pairs, 2) : crop(x, 3, i * pairs, pairs)),
  );
  const halves = [first.mul(c).sub(second.mul(s)), first.mul(s).add(second.mul(c))].map((half) =>
    half.cast(x.dtype),
  );
  const turned = isInterleaved ? [stack(halves, 4).reshape(x.shape.with(3, 2 * pairs))] : halves;
  return concat(
    size > 2 * pairs ? [...turned, crop(x, 3, 2 * pairs, size - 2 * pairs)] : turned,
    3,
  );
}

/** The rows of a table of sines or cosines. */
export function atPositions(table: Tensor, positions: Tensor): Tensor {
  const limit = isFixed(table.shape[0]) ? ` of ${table.shape[0]}` : '';
  return table.take(
    checked(
      positions,
      positions.ge(0).and(positions.lt(table.shape[0])),
      `A position is past the ONNX model's rotary table${limit}.`,
    ),
  );
}

/** Writes `update` along an axis of `cache`, from each example's own start. It is in place if the old cache is dead. */
export function written(
  cache: Tensor,
  update: Tensor,
  axis: number,
  starts: Tensor | undefined,
  wraps = false,
): Tensor {
  const [batch, capacity, time] = [cache.shape[0], cache.shape[axis], update.shape[axis]];
  const fault = "The ONNX model's cache is full. Pass a longer one.";
  demandAtMost(time, capacity, () => new OnnxError(fault));
  const given = starts ?? full([batch], 0, 'i32');
  const start = wraps
    ? given
    : checked(given, given.ge(0).and(given.le(minus(capacity, time))), fault);
  const places = iota([batch, time], 1).add(start.unsqueeze(1));
  return emit(
    'scatter',
    [cache, wraps ? places.mod(capacity) : places, update.cast(cache.dtype)],
    (b, operands) => b.op('scatter', operands, { axis, batch: 1, appends: !wraps }),
  );
}
