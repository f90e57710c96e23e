import type { Builder } from '../../ir/builder.ts';
import type { Value } from '../../ir/graph.ts';
import { quantisedPanel } from '../../ir/inference/routines.ts';
import { fieldValues } from '../../ir/routines/quantised.ts';
import type { Shape } from '../../ir/types.ts';

/**
 * The operands of `dequantise` for a weight `[columns, depth]`: each block of a row becomes a bf16
 * scale times small integers. Zeros fill up the last block and the last panel.
 */
export function quantise(b: Builder, weight: Value, bits: 4 | 8, block: number): Value[] {
  const [columns, depth] = weight.shape;
  const [panels, blocks] = [Math.ceil(columns / quantisedPanel), Math.ceil(depth / block)];
  const padded = b.pad(
    b.cast(weight, 'f32'),
    [0, 1],
    [
      [0, panels * quantisedPanel - columns],
      [0, blocks * block - depth],
    ],
  );
  const x = b.reshape(padded, [panels, quantisedPanel, blocks, block]);
  const [above, below] = [x, b.neg(x)].map((side) => b.reduce('max', side, [3]));
  const [far, near] = [b.map('maximum', above, below), b.map('minimum', above, below)];
  // The integers reach one further below zero, so the scale's sign gives that to the longer side.
  const half = 2 ** (bits - 1);
  const step = b.map('maximum', b.div(far, half), b.div(near, half - 1));
  const scales = b.cast(b.select(b.map('lt', below, above), b.neg(step), step), 'bf16');
  const ratios = b.div(x, b.broadcast(b.cast(scales, 'f32'), x.shape, [0, 1, 2]));
  const integers = b.map(
    'maximum',
    b.map('minimum', b.cast(b.map('round', ratios), 'i32'), half - 1),
    -half,
  );
  const shape = [panels * quantisedPanel, (blocks * block * bits) / 32, 32 / bits];
  const fields = b.reshape(b.map('and', b.cast(integers, 'u32'), 2 * half - 1), shape);
  const words = b.sum(b.mul(fields, fieldValues(b, shape, bits)), [2]);
  return [b.reshape(words, [panels, quantisedPanel, shape[1]]), scales].map((each) =>
    b.moveAxis(each, 1, 2),
  );
}

/** The weight again, in f32. */
export function dequantise(
  b: Builder,
  operands: readonly Value[],
  bits: number,
  [columns, depth]: Shape,
): Value {
  const whole = b.op('dequantise', operands, { bits });
  return b.transpose(b.sliceAxis(b.sliceAxis(whole, 0, 0, depth), 1, 0, columns), [1, 0]);
}
