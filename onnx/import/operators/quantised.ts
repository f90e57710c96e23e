import { dtypeTable, isFloat } from '../../../ir/dtypes.ts';
import { range } from '../../../ir/shapes.ts';
import { times } from '../../../ir/sizes/arithmetic.ts';
import { isAtMost } from '../../../ir/sizes/order.ts';
import { formatType, sizeOf } from '../../../ir/types.ts';
import { stack, type Tensor, where } from '../../../tracer/index.ts';
import { dequantised } from '../../../tracer/internal.ts';
import type { Call, Operator, Operators } from '../call.ts';
import { shortTypes } from '../file/element-types.ts';
import { iota } from './making.ts';
import { crop } from './shapes.ts';

/** A value for each block of an axis, repeated for each of its `length` elements. */
function spread(x: Tensor, axis: number, block: number, length: number): Tensor {
  const repeated = x.unsqueeze(axis + 1).broadcastTo(x.shape.toSpliced(axis + 1, 0, block));
  return crop(repeated.reshape(x.shape.with(axis, times(x.shape[axis], block))), axis, 0, length);
}

function alongAxis(parameter: Tensor, x: Tensor, axisOf: () => number): Tensor {
  if (parameter.size === 1) return parameter.reshape([]);
  return parameter.rank === 1
    ? parameter.reshape([parameter.size, ...x.shape.slice(axisOf() + 1).map(() => 1)])
    : parameter;
}

/** The scale and the zero, in shapes that broadcast to the first input. */
function parametersOf(node: Call): (Tensor | undefined)[] {
  const { x } = node;
  const block = node.number('block_size', 0);
  return [node.optional(1), node.optional(2)].map((each) => {
    if (!each || block === 0 || each.size === 1)
      return each && alongAxis(each, x, () => node.axis(1));
    return spread(each, node.axis(1), block, x.shape[node.axis(1)]);
  });
}

const quantize: Operator = (node) => {
  const [scale = node.missing('y_scale'), zero] = parametersOf(node);
  const dtype = zero?.dtype ?? node.dtype('output_dtype', 'u8');
  const short = node.short && shortTypes[node.short];
  const [least, most] = short
    ? [short.least, short.least + 2 ** short.bits - 1]
    : dtypeTable[dtype].limits;
  const precision = node.dtype('precision', node.x.dtype === 'f32' ? 'f32' : scale.dtype);
  const steps = node.x.cast(precision).div(scale.cast(precision)).cast('f32').round();
  return steps
    .add(zero?.cast('f32') ?? 0)
    .clip(least, most)
    .cast(dtype);
};

const dequantize: Operator = (node) => {
  const [scale, zero] = parametersOf(node);
  const steps = node.x.cast('f32').sub(zero?.cast('f32') ?? 0);
  return steps.mul(scale?.cast('f32') ?? 1).cast(node.dtype('output_dtype', scale?.dtype ?? 'f32'));
};

/** The integers of `bits` bits in the bytes along the last axis, lowest first, as f32. */
function fieldsOf(bytes: Tensor, bits: number): Tensor {
  const wide = bytes.cast('i32');
  const fields = range(0, 8 / bits).map((field) =>
    wide.floorDiv(2 ** (field * bits)).mod(2 ** bits),
  );
  return stack(fields, -1)
    .reshape(bytes.shape.with(-1, times(bytes.shape.at(-1)!, fields.length)))
    .cast('f32');
}

/**
 * A sum of products of integers, on the float kernels. Those are exact up to 2²⁴, so for a long sum the
 * operands go in as digits.
 */
function exactly(
  node: Call,
  depth: number,
  axes: [number, number],
  product: (a: Tensor, b: Tensor) => Tensor,
): Tensor {
  const splits = [255 * 255, 16 * 255, 16 * 16].findIndex((term) =>
    isAtMost(times(depth, term), 2 ** 24),
  );
  const [left, right] = node.inputs(2).map((x, i): [Tensor, number][] => {
    const zero = node.optional(2 + i);
    const centred = x
      .cast('f32')
      .sub(zero ? alongAxis(zero, x, () => node.resolveAxis(axes[i], x.rank)).cast('f32') : 0);
    const base = splits < 0 ? 2 : splits > i ? 16 : 512;
    const count = Math.ceil(9 / Math.log2(base)) - Number(base === 16);
    return range(0, count).map((place) => {
      const above = centred.div(base ** place).floor();
      return [place === count - 1 ? above : above.mod(base), base ** place];
    });
  });
  return left
    .flatMap(([a, first]) =>
      right.map(([b, second]) =>
        product(a, b)
          .round()
          .cast('i32')
          .mul(first * second),
      ),
    )
    .reduce((sum, term) => sum.add(term));
}

export const quantised: Operators = {
  DequantizeLinear: dequantize,
  QuantizeLinear: quantize,
  'com.microsoft.DequantizeLinear': dequantize,
  'com.microsoft.QuantizeLinear': quantize,

  DynamicQuantizeLinear: (node) => {
    const { x } = node;
    const [low, high] = [x.min().minimum(0), x.max().maximum(0)];
    const scale = where(high.eq(low), 1, high.sub(low).div(255));
    const zero = low.neg().div(scale).clip(0, 255).round();
    return [x.div(scale).round().add(zero).clip(0, 255).cast('u8'), scale, zero.cast('u8')];
  },

  ConvInteger: (node) =>
    exactly(node, sizeOf(node.input(1).shape.slice(1)), [1, 0], (x, w) =>
      node.like('Conv', [x, w]),
    ),
  MatMulInteger: (node) => exactly(node, node.x.shape.at(-1)!, [-2, -1], (a, b) => a.matmul(b)),

  'com.microsoft.GatherBlockQuantized': (node) => {
    const [data, indices, scales] = node.inputs(3);
    const [axis, along] = [
      node.resolveAxis(node.number('gather_axis', 0)),
      node.resolveAxis(node.number('quantize_axis', 1)),
    ];
    const bits = node.number('bits', 4);
    if (axis === along)
      node.fail('it gathers along the axis of its blocks, which is not supported.');
    const [integers, zeros] = [data, node.optional(3)].map(
      (x) =>
        x &&
        (node.short ? x.take(indices, axis).cast('f32') : fieldsOf(x.take(indices, axis), bits)),
    );
    const at = along > axis ? along + indices.rank - 1 : along;
    const each = (x: Tensor): Tensor =>
      spread(x, at, node.number('block_size', 128), integers!.shape[at]);
    const centred = integers!.sub(zeros ? each(zeros) : node.short ? 0 : 2 ** (bits - 1));
    return centred.mul(each(scales.take(indices, axis))).cast(scales.dtype);
  },

  /** The weight of a `MatMulNBits` that could not be packed ahead. */
  'tracefuse.FromBlocks': (node) => {
    const [codes, scales] = node.inputs(2);
    const [depth, columns, bits] = [node.number('K'), node.number('N'), node.number('bits', 4)];
    if (![2, 4, 8].includes(bits))
      node.fail(`its weights have ${bits} bits, and 2, 4 and 8 are supported.`);
    const groups = node.optional(3) ?? iota([depth], 0).floorDiv(node.number('block_size'));
    const each = (x: Tensor): Tensor => x.take(crop(groups, 0, 0, depth), 1);
    const zeros = node.optional(2)?.reshape([columns, -1]);
    const zero = zeros
      ? each(zeros.dtype === 'u8' ? fieldsOf(zeros, bits) : zeros)
      : 2 ** (bits - 1);
    const integers = crop(fieldsOf(codes.reshape([columns, -1]), bits), 1, 0, depth);
    return integers
      .sub(zero)
      .mul(each(scales.reshape([columns, -1])))
      .cast(scales.dtype)
      .transpose();
  },

  'tracefuse.PackedMatMul': (node) => {
    const [x, codes, scales] = [0, 2, 3].map((i) => node.input(i));
    const [depth, columns, bits, block] = ['depth', 'columns', 'bits', 'block'].map((name) =>
      node.number(name),
    );
    if (x.shape.at(-1) !== depth)
      node.fail(`${formatType(x)} cannot be multiplied by a weight [${depth},${columns}].`);
    const leading = x.shape.slice(0, -1);
    const rows = x.reshape([sizeOf(leading), depth]).cast('f32');
    const product = rows.matmul(
      dequantised({ codes, scales, bits, shape: [columns, depth] }).transpose(),
    );
    // A zero that is off the middle shifts all the weights of its block alike.
    const shifted = (shifts: Tensor): Tensor => {
      const [blocks] = shifts.shape;
      const sums = rows
        .pad([
          [0, 0],
          [0, blocks * block - depth],
        ])
        .reshape([rows.shape[0], blocks, block])
        .sum(2);
      return product.add(sums.matmul(shifts.cast('f32')));
    };
    const y = (node.optional(5) ? shifted(node.input(5)) : product).reshape([...leading, columns]);
    const zero = node.optional(1);
    if (zero)
      return y.sub(
        alongAxis(zero, x, () => x.rank - 2)
          .cast('f32')
          .mul(node.input(4)),
      );
    return isFloat(x.dtype) ? y.cast(x.dtype) : y;
  },
};
