import type { Builder } from '../../ir/builder.ts';
import type { Value } from '../../ir/graph.ts';
import type { Attrs, Axes, ConvAttrs, Op, Padding } from '../../ir/ops.ts';
import { axesOf, inversePermutation, omit, pick, windowSpan } from '../../ir/shapes.ts';
import { minus, plus, total } from '../../ir/sizes/arithmetic.ts';
import { isBelow } from '../../ir/sizes/order.ts';
import { sizeOf } from '../../ir/types.ts';
import type { DifferentiableOp } from './activity.ts';
import {
  type Derivative,
  type Partials,
  partialsOf,
  type PointwiseOp,
  pointwiseOps,
  poolWinners,
  reductionPartials,
  unreduce,
  winnerMask,
} from './partials.ts';
import { scanPullback } from './pullback-scan.ts';
import { whilePullback } from './pullback-while.ts';
import { controlPullbacks } from './pullbacks-control.ts';
import { routinePullbacks } from './pullbacks-routines.ts';
import { type StagedPullback, swapLastAxes } from './staged.ts';

/** From the cotangent of an op's one result to those of its operands. Unused ones are pruned. */
export type Pullback<K extends Op> = (
  b: Builder,
  g: Value,
  inputs: readonly Value[],
  out: Value,
  attrs: Attrs[K],
) => Derivative[];

const pointwiseRules = Object.fromEntries(
  pointwiseOps.map((op): [Op, Partials] => [
    op,
    (b, g, inputs, out) =>
      partialsOf(op)(b, g, inputs, out).map((each) => each && b.cast(each, g.dtype)),
  ]),
) as Record<PointwiseOp, Partials>;

export const pullbacks: { readonly [K in DifferentiableOp]: Pullback<K> | StagedPullback<K> } = {
  ...pointwiseRules,
  ...controlPullbacks,
  ...routinePullbacks,
  scan: {
    forward: (stage) => (stage.node.attrs.stops ? whilePullback : scanPullback).forward(stage),
  },
  check: (_, g) => [g, undefined],
  cast: (b, g, [x]) => [b.cast(g, x.dtype)],

  reshape: (b, g, [x]) => [b.reshape(g, x.shape)],
  transpose: (b, g, _, __, { perm }) => [b.transpose(g, inversePermutation(perm))],
  broadcast: (b, g, _, out, { axes }) => [b.sum(g, omit(axesOf(out.shape), axes))],
  slice: (b, g, [x], _, attrs) => [unslice(b, g, x, attrs)],
  pad: (b, g, [x], _, { pad }) => [unpad(b, g, axesOf(x.shape), pad)],
  concat(b, g, parts, _, { axis }) {
    let end = 0;
    return parts.map(({ shape }) => {
      const start = end;
      end = plus(end, shape[axis]);
      return b.sliceAxis(g, axis, start, shape[axis]);
    });
  },
  windows: (b, g, [x], _, { axes, stride, dilation }) => [
    b.op('fold', [g], { axes, stride, dilation, size: pick(x.shape, axes) }),
  ],
  fold: (b, g, [x], out, { axes, stride, dilation }) => [
    b.op('windows', [g], { axes, stride, dilation, window: x.shape.slice(out.shape.length) }),
  ],

  reduce: (b, g, [x], out, attrs) => [
    reductionPartials(b, unreduce(b, g, x, attrs.axes), x, out, attrs),
  ],
  cumSum: (b, g, _, __, { axis }) => [
    b.flip(b.op('cumSum', [b.flip(g, [axis])], { axis }), [axis]),
  ],
  gather: (b, g, [x, indices], _, attrs) => [b.op('scatterAdd', [b.full(x, 0), indices, g], attrs)],
  scatterAdd: (b, g, [, indices], _, attrs) => [g, undefined, b.op('gather', [g, indices], attrs)],

  scatter: (b, g, [, indices, updates], _, attrs) => [
    b.op('scatter', [g, indices, b.full(updates, 0)], attrs),
    undefined,
    b.op('gather', [g, indices], attrs),
  ],
  matmul: (b, g, [x, y]) => [b.matmul(g, swapLastAxes(b, y)), b.matmul(swapLastAxes(b, x), g)],
  conv: (b, g, [x, w], _, attrs) => [
    b.op('convTranspose', [g, w], sized(attrs, x)),
    b.op('convWeightGrad', [x, g], sized(attrs, w)),
  ],
  convTranspose: (b, g, [y, w], _, attrs) => [
    b.op('conv', [g, w], unsized(attrs)),
    b.op('convWeightGrad', [g, y], sized(attrs, w)),
  ],
  convWeightGrad: (b, g, [x, y], _, attrs) => [
    b.op('convTranspose', [y, g], sized(attrs, x)),
    b.op('conv', [x, g], unsized(attrs)),
  ],
  maxPool: {
    // The winners are found beside the pool, so that its large operand need not be kept.
    forward({ b, node, inputs: [x] }) {
      const { axes, stride, dilation, pad } = node.attrs;
      const results = b.copy(node, [x]);
      const winners = poolWinners(b, x, node.attrs);
      const size = axes.map((axis, i) => total([x.shape[axis], ...pad[i]]));
      const backward = ([g]: readonly Value[]): Derivative[] => {
        const mask = winnerMask(b, winners, node.attrs);
        const routed = b.select(mask, b.broadcast(g, mask.shape, axesOf(g.shape)), 0);
        return [unpad(b, b.op('fold', [routed], { axes, stride, dilation, size }), axes, pad)];
      };
      return { results, backward };
    },
  },
};

function unsized({ stride, pad, dilation, groups }: ConvAttrs): ConvAttrs {
  return { stride, pad, dilation, groups };
}

function sized(attrs: ConvAttrs, result: Value): Attrs['convTranspose'] {
  return { ...attrs, size: result.shape.slice(2) };
}

function unpad(b: Builder, g: Value, axes: Axes, pad: Padding): Value {
  if (pad.every(([before, after]) => before === 0 && after === 0)) return g;
  const margins = g.shape.map((_, axis) => pad[axes.indexOf(axis)] ?? [0, 0]);
  return b.op('slice', [g], {
    start: margins.map(([before]) => before),
    step: margins.map(() => 1),
    shape: margins.map((both, axis) => minus(g.shape[axis], total(both))),
  });
}

function unslice(b: Builder, g: Value, x: Value, { start, step, shape }: Attrs['slice']): Value {
  if (sizeOf(shape) === 0) return b.full(x, 0);
  const all = axesOf(shape);
  const reversed = all.filter((axis) => isBelow(step[axis], 0));
  const strides = step.map((by, axis) => (reversed.includes(axis) ? minus(0, by) : by));
  const spans = all.map((axis) => windowSpan(shape[axis], strides[axis]));
  const strided = all.filter((axis) => spans[axis] !== shape[axis]);
  // A fold needs at least one window.
  if (strided.some((axis) => !isBelow(0, shape[axis]))) {
    return all.reduce((part, axis) => {
      const places = b.add(b.mul(b.iota([shape[axis]], 0), step[axis]), start[axis]);
      const zeros = b.full({ dtype: g.dtype, shape: part.shape.with(axis, x.shape[axis]) }, 0);
      return b.op('scatterAdd', [zeros, places, part], { axis, batch: 0 });
    }, g);
  }
  let spread = b.flip(g, reversed);
  if (strided.length > 0) {
    const ones = strided.map(() => 1);
    spread = b.op('fold', [b.reshape(spread, [...shape, ...ones])], {
      axes: strided,
      stride: pick(strides, strided),
      dilation: ones,
      size: pick(spans, strided),
    });
  }
  const pad = all.map((axis): [number, number] => {
    const before = reversed.includes(axis)
      ? minus(start[axis], minus(spans[axis], 1))
      : start[axis];
    return [before, minus(x.shape[axis], plus(before, spans[axis]))];
  });
  return b.pad(spread, all, pad);
}
