import { isFixed } from '../../../ir/sizes/polynomial.ts';
import { isFixedShape, type Shape } from '../../../ir/types.ts';
import {
  arange,
  categorical,
  full,
  ones,
  rand,
  randn,
  type Tensor,
  where,
} from '../../../tracer/index.ts';
import { emit } from '../../../tracer/internal.ts';
import { computeType, type DType } from '../../../ir/dtypes.ts';
import type { Call, Operators } from '../call.ts';

/** Each element's position along `axis`. */
export function iota(shape: Shape, axis: number): Tensor {
  return emit('iota', [], (b) => b.iota(shape, axis));
}

function lengths(node: Call, values: readonly number[], shape: Shape): Tensor {
  return node.context.sizes(values, { shape, dtype: 'i32' });
}

function uniform(node: Call, shape: Shape, dtype: DType): Tensor {
  const [low, high] = [node.number('low', 0), node.number('high', 1)];
  return rand(shape, node.dtype('dtype', dtype))
    .mul(high - low)
    .add(low);
}

function normal(node: Call, shape: Shape, dtype: DType): Tensor {
  return randn(shape, node.dtype('dtype', dtype))
    .mul(node.number('scale', 1))
    .add(node.number('mean', 0));
}

export const making: Operators = {
  Shape: (node) => {
    const taken = node.x.shape.slice(node.number('start', 0), node.number('end', node.x.rank));
    return lengths(node, taken, [taken.length]);
  },
  Size: (node) => lengths(node, [node.x.size], []),

  ConstantOfShape: (node) => {
    const value = node.attribute('value', 'tensor');
    if (value && value.data.length !== 1) node.fail('its value must have one element.');
    return full(node.values(0), value?.data[0] ?? 0, value?.dtype ?? 'f32');
  },

  Range: (node) => {
    const [start, limit, delta] = [0, 1, 2].map((position) => node.values(position)[0]);
    if (delta === 0) node.fail('its delta is 0.');
    const isNamed = !isFixedShape([start, limit, delta]);
    const count = isNamed
      ? arange(start, limit, delta).size
      : Math.max(Math.ceil((limit - start) / delta), 0);
    return iota([count], 0)
      .cast(computeType(node.x.dtype))
      .mul(delta)
      .add(start)
      .cast(node.x.dtype);
  },

  OneHot: (node) => {
    const [given, , values] = node.inputs(3);
    const [count] = node.values(1);
    const depth = isFixed(count) ? Math.trunc(count) : count;
    const axis = node.axis(-1, given.rank + 1);
    const indices = given.cast('i32').unsqueeze(axis);
    const classes = iota(indices.shape.with(axis, depth), axis);
    const isHot = classes.eq(where(indices.lt(0), indices.add(depth), indices));
    return where(isHot, values.slice(1), values.slice(0));
  },

  Dropout: (node) => {
    const { x } = node;
    if (Number(node.optionalValues(2)?.[0] ?? 0) === 0)
      return [x, ones(x.shape, node.opset < 10 ? x.dtype : 'bool')];
    const ratio = node.optional(1)?.cast('f32') ?? full([], 0.5);
    const kept = rand(x.shape).ge(ratio);
    return [where(kept, x.div(ratio.neg().add(1)).cast(x.dtype), 0), kept];
  },

  EyeLike: (node) => {
    const shape = node.ofLength(2, "input's shape", node.x.shape);
    return iota(shape, 1)
      .sub(iota(shape, 0))
      .eq(node.number('k', 0))
      .cast(node.dtype('dtype', node.x.dtype));
  },

  Bernoulli: (node) => rand(node.x.shape).lt(node.x).cast(node.dtype('dtype', node.x.dtype)),
  Multinomial: (node) => {
    const [batch, classes] = node.ofLength(2, "input's shape", node.x.shape);
    return categorical(
      node.x.unsqueeze(1).broadcastTo([batch, node.number('sample_size', 1), classes]),
    );
  },
  RandomNormal: (node) => normal(node, node.numbers('shape') ?? node.missing('shape'), 'f32'),
  RandomNormalLike: (node) => normal(node, node.x.shape, node.x.dtype),
  RandomUniform: (node) => uniform(node, node.numbers('shape') ?? node.missing('shape'), 'f32'),
  RandomUniformLike: (node) => uniform(node, node.x.shape, node.x.dtype),
};
