import type { Builder } from '../../ir/builder.ts';
import type { Value } from '../../ir/graph.ts';
import { times } from '../../ir/sizes/arithmetic.ts';
import { floorDiv } from '../../ir/sizes/rounding.ts';
import type { Shape } from '../../ir/types.ts';
import type { BatchRule, BatchRules } from './lanes.ts';

/** Where the batch goes within an axis: inside `outer` leading parts, such as a conv's groups. */
interface Slot {
  readonly axis: number;
  readonly outer: number;
}

function merge(b: Builder, x: Value, { axis, outer }: Slot): Value {
  const [size, ...shape] = x.shape;
  const split = b.reshape(x, [
    size,
    ...shape.toSpliced(axis, 1, outer, floorDiv(shape[axis], outer)),
  ]);
  return b.reshape(b.moveAxis(split, 0, axis + 1), shape.with(axis, times(size, shape[axis])));
}

function unmerge(b: Builder, x: Value, { axis, outer }: Slot, size: number, shape: Shape): Value {
  const split = b.reshape(x, shape.toSpliced(axis, 1, outer, size, floorDiv(shape[axis], outer)));
  return b.reshape(b.moveAxis(split, axis + 1, 0), [size, ...shape]);
}

/** The three tensors of `y = conv(x, w)`. Each convolution op computes one from the other two. */
type Role = 'x' | 'w' | 'y';

/**
 * A batch that two of the tensors have joins the axis that only they share: images, input channels
 * or output channels. A batch that all three have multiplies the groups.
 */
function slotOf(role: Role, unbatched: Role | undefined, groups: number): Slot {
  if (unbatched === undefined) return { axis: role === 'w' ? 0 : 1, outer: 1 };
  if (unbatched === 'w') return { axis: 0, outer: 1 };
  if (unbatched === 'x') return { axis: role === 'w' ? 0 : 1, outer: groups };
  return { axis: 1, outer: role === 'x' ? groups : 1 };
}

type ConvOp = 'conv' | 'convTranspose' | 'convWeightGrad';

function convolution(operands: readonly Role[], result: Role): BatchRule<ConvOp> {
  return ({ b, node, inputs, batched, size }) => {
    const { groups } = node.attrs;
    const unbatched = operands.find((_, i) => !batched[i]);
    const merged = inputs.map((input, i) =>
      batched[i] ? merge(b, input, slotOf(operands[i], unbatched, groups)) : input,
    );
    const out = b.op(node.op, merged, {
      ...node.attrs,
      groups: unbatched ? groups : times(groups, size),
    });
    return unmerge(b, out, slotOf(result, unbatched, groups), size, node.outputs[0].shape);
  };
}

export const productRules: BatchRules<'matmul' | ConvOp> = {
  matmul({ b, node, inputs: [x, y], batched, size }) {
    if (batched[0] && batched[1]) return b.matmul(x, y);
    const { shape } = node.outputs[0];
    const slot = { axis: shape.length - (batched[0] ? 2 : 1), outer: 1 };
    const product = batched[0] ? b.matmul(merge(b, x, slot), y) : b.matmul(x, merge(b, y, slot));
    return unmerge(b, product, slot, size, shape);
  },
  conv: convolution(['x', 'w'], 'y'),
  convTranspose: convolution(['y', 'w'], 'x'),
  convWeightGrad: convolution(['x', 'y'], 'w'),
};
