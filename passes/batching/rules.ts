import { elementwise, type ElementwiseOp } from '../../ir/elementwise.ts';
import type { Value } from '../../ir/graph.ts';
import type { Attrs, Axes, Op, TracedOp } from '../../ir/ops.ts';
import { definitionOf } from '../../ir/routines/definitions.ts';
import { controlRules } from './control.ts';
import { allBatched, type BatchRule, type BatchRules, type Lanes } from './lanes.ts';
import { productRules } from './products.ts';

/** The same op on batched operands, with its attributes moved past the new first axis. */
function lifted<K extends Op>(lift: (attrs: Attrs[K], size: number) => Attrs[K]): BatchRule<K> {
  return (lanes) =>
    lanes.b.op(lanes.node.op, allBatched(lanes), lift(lanes.node.attrs, lanes.size));
}

const shifted = (axes: Axes): Axes => axes.map((axis) => axis + 1);
const shiftAxis = <A extends { axis: number }>(attrs: A): A => ({ ...attrs, axis: attrs.axis + 1 });
const shiftAxes = <A extends { axes: Axes }>(attrs: A): A => ({
  ...attrs,
  axes: shifted(attrs.axes),
});

const pointwise = lifted<Op>((attrs) => attrs);
const elementwiseRules = Object.fromEntries(
  Object.keys(elementwise).map((op) => [op, pointwise]),
) as Record<ElementwiseOp, BatchRule<Op>>;

/** The batch joins attention's own. A mask that all share is not repeated. */
function attending(lanes: Lanes<'attention' | 'attentionGrad'>): readonly Value[] {
  const { b, node, inputs, batched } = lanes;
  const firstMask = inputs.length - node.attrs.fills.length;
  const operands = allBatched(lanes).map((x, i) =>
    i < firstMask || batched[i] ? x : b.reshape(inputs[i], [1, ...inputs[i].shape]),
  );
  return b.copy(node, operands);
}

/** Ops with no operands are never batched. */
export const batchRules: BatchRules<
  Exclude<TracedOp, 'constant' | 'full' | 'blank' | 'iota' | 'size'>
> = {
  ...elementwiseRules,
  ...productRules,
  ...controlRules,
  cast: pointwise,
  select: pointwise,
  stopGradient: pointwise,
  barrier: ({ b, node, inputs }) => b.copy(node, inputs),

  reshape: lifted(({ shape }, size) => ({ shape: [size, ...shape] })),
  transpose: lifted(({ perm }) => ({ perm: [0, ...shifted(perm)] })),
  broadcast: lifted(({ shape, axes }, size) => ({
    shape: [size, ...shape],
    axes: [0, ...shifted(axes)],
  })),
  slice: lifted(({ start, step, shape }, size) => ({
    start: [0, ...start],
    step: [1, ...step],
    shape: [size, ...shape],
  })),
  pad: lifted(({ pad, value }) => ({ pad: [[0, 0], ...pad], value })),
  concat: lifted<'concat'>(shiftAxis),
  windows: lifted<'windows'>(shiftAxes),
  fold: lifted<'fold'>(shiftAxes),
  maxPool: lifted<'maxPool'>(shiftAxes),
  reduce: lifted<'reduce'>(shiftAxes),
  argReduce: lifted<'argReduce'>(shiftAxes),
  cumSum: lifted<'cumSum'>(shiftAxis),
  argSort: lifted<'argSort'>(shiftAxis),

  scatterAdd: lifted(({ axis, batch }) => ({ axis: axis + 1, batch: batch + 1 })),
  scatter: lifted((attrs) => ({ ...attrs, axis: attrs.axis + 1, batch: attrs.batch + 1 })),
  check: ({ b, node, inputs }) => b.copy(node, inputs),
  attention: attending,
  attentionGrad: attending,
  dequantise: ({ b, node, inputs, batched, batchRegion }) =>
    b.inline(batchRegion(definitionOf(node), batched).graph, inputs),
  gather({ b, node, inputs: [x, indices], batched }) {
    const { axis, batch } = node.attrs;
    if (batched[0] && batched[1]) {
      return b.op('gather', [x, indices], { axis: axis + 1, batch: batch + 1 });
    }
    if (batched[1]) {
      return b.moveAxis(b.op('gather', [x, b.moveAxis(indices, 0, batch)], node.attrs), axis, 0);
    }
    const picked = b.op('gather', [b.moveAxis(x, 0, batch), indices], { axis: axis + 1, batch });
    return b.moveAxis(picked, batch, 0);
  },
};
