import { full, Tensor } from '../../tracer/index.ts';
import {
  type AttentionAttrs,
  computeType,
  describe,
  divides,
  farthest,
  floorDiv,
  formatType,
  isFloat,
  isSize,
  range,
  sameShape,
} from '../../tracer/internal.ts';
import { checkSizes } from '../arguments.ts';
import { checkTensor, misfit } from '../misfit.ts';
import { asFloats } from './precision.ts';

export interface AttentionOptions {
  /** Broadcasts to `[N, heads, queries, keys]`. True keeps; a float mask is added to the scores. */
  readonly mask?: Tensor;
  /** `[N, keys]`, of bools or integers. False or 0 hides a key from every query. */
  readonly keyMask?: Tensor;
  /** Whether query `i` sees only the keys up to `i + offset`. */
  readonly causal?: boolean;
  /** The position of the first query among the keys: a number, or an i32 scalar or `[N]`. 0 unless given. */
  readonly offset?: number | Tensor;
  /** A query sees only the keys that are less than this far from its position. */
  readonly window?: number;
  /** Multiplies the scores: `1 / √size` unless given. */
  readonly scale?: number;
  /** The probability of dropping a weight, in any mode. */
  readonly dropout?: number;
}

export const attentionOptions = [
  'mask',
  'keyMask',
  'causal',
  'offset',
  'window',
  'scale',
  'dropout',
];

/** Checks what a user gave, and brings it into the form of the `attention` op. */
export function groupedOperands(
  q: Tensor,
  k: Tensor,
  v: Tensor,
  options: AttentionOptions,
): { operands: Tensor[]; attrs: AttentionAttrs } {
  const batch = sharedBatch(q, k, v);
  const {
    causal = false,
    scale = 1 / Math.sqrt(q.shape[q.rank - 1]),
    window,
    mask,
    keyMask,
  } = options;
  if (window !== undefined) checkSizes('attention', { window });
  const [queries, ...others] = asFloats('attention', [q, k, v]);
  const heads = q.shape.at(-3) ?? 1;
  const group = heads === (batch.at(-1) ?? 1) ? 1 : floorDiv(heads, batch.at(-1)!);
  const inGroups = (x: Tensor): Tensor =>
    x.rank < 3
      ? x.unsqueeze(0)
      : x.reshape(
          x.shape.toSpliced(-3, 1, ...(x.shape.at(-3) === 1 ? [1, 1] : [batch.at(-1)!, group])),
        );
  const masks = [
    ...(mask === undefined ? [] : [alignedMask(mask, queries, k)]),
    ...(keyMask === undefined ? [] : [alignedKeyMask(keyMask, q, k)]),
  ];
  const hides = masks.length > 0 || window !== undefined || options.offset !== undefined;
  return {
    operands: [
      inGroups(queries),
      ...others.map((x) =>
        sameShape(x.shape.slice(0, -2), batch)
          ? x
          : x.broadcastTo([...batch, ...x.shape.slice(-2)]),
      ),
      offsetOf(options.offset ?? 0, batch),
      ...masks.map(inGroups),
    ],
    attrs: {
      scale,
      causal: Boolean(causal),
      window: window && Math.min(window, farthest),
      fills: masks.map(() => -Infinity),
      zeroesEmpty: hides,
    },
  };
}

export function timeOf(x: Tensor): number {
  return x.shape[x.rank - 2];
}

/** The leading axes of the queries, with as many heads as the keys and values have. */
function sharedBatch(q: Tensor, k: Tensor, v: Tensor): number[] {
  for (const x of [q, k, v]) {
    checkTensor('attention', x);
    if (x.rank < 2) throw misfit('attention', x, 'it takes [batch, heads, time, size]');
  }
  const leading = q.shape.slice(0, -2);
  const heads = [k, v].map(({ shape }) => shape.at(-3) ?? 1).find((count) => count !== 1) ?? 1;
  const isGrouped = q.rank > 3 || heads === 1;
  const batch =
    q.rank > 2 && isGrouped && heads !== 0 && divides(heads, leading.at(-1)!)
      ? leading.with(-1, heads)
      : leading;
  if (k.shape.at(-1) !== q.shape.at(-1) || !broadcastsTo(k.shape.slice(0, -2), batch)) {
    throw misfit(
      'attention',
      k,
      `keys must match the queries ${formatType(q)} but for time`,
      'They may have fewer heads, if those divide the heads of the queries.',
    );
  }
  if (timeOf(v) !== timeOf(k) || !broadcastsTo(v.shape.slice(0, -2), batch)) {
    throw misfit('attention', v, `values must match the keys ${formatType(k)} but for size`);
  }
  return batch;
}

function broadcastsTo(shape: readonly number[], target: readonly number[]): boolean {
  const offset = target.length - shape.length;
  return offset >= 0 && shape.every((n, axis) => n === 1 || n === target[axis + offset]);
}

/** With the rank of the scores, as bool or in a float dtype that the scores can hold. */
function alignedMask(mask: Tensor, q: Tensor, k: Tensor): Tensor {
  checkTensor('attention', mask);
  const scores = [...q.shape.slice(0, -1), timeOf(k)];
  if (!broadcastsTo(mask.shape, scores)) {
    const fix = 'A mask of padded keys has the shape [batch, 1, 1, keys], or goes in keyMask.';
    throw misfit('attention', mask, `a mask must broadcast to the scores ${describe(scores)}`, fix);
  }
  const shape = [...range(0, q.rank - mask.rank).map(() => 1), ...mask.shape];
  return mask.reshape(shape).cast(isFloat(mask.dtype) ? computeType(q.dtype) : 'bool');
}

function alignedKeyMask(mask: Tensor, q: Tensor, k: Tensor): Tensor {
  checkTensor('attention', mask);
  const wanted = [q.rank > 2 ? q.shape[0] : 1, timeOf(k)];
  if (mask.rank !== 2 || !broadcastsTo(mask.shape, wanted) || isFloat(mask.dtype)) {
    throw misfit(
      'attention',
      mask,
      `keyMask is ${describe(wanted)}, of bools or integers`,
      "For ones and zeros, use .cast('bool').",
    );
  }
  return mask
    .cast('bool')
    .reshape([mask.shape[0], ...range(2, q.rank).map(() => 1), mask.shape[1]]);
}

function offsetOf(offset: number | Tensor, batch: readonly number[]): Tensor {
  if (isSize(offset)) return full([], offset, 'i32');
  const given: unknown = offset;
  if (
    given instanceof Tensor &&
    given.dtype === 'i32' &&
    (given.rank === 0 || sameShape(given.shape, batch.slice(0, 1)))
  )
    return given;
  throw new TypeError(
    `attention: offset is a whole number, or an i32 scalar or [N], not ${given instanceof Tensor ? formatType(given) : describe(given)}.`,
  );
}
