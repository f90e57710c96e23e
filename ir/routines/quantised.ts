import type { Builder } from '../builder.ts';
import type { Value } from '../graph.ts';
import { quantisedPanel } from '../inference/routines.ts';
import type { Attrs } from '../ops.ts';
import { range } from '../shapes.ts';
import type { Shape } from '../types.ts';

/**
 * The lowest bit of a word's `field`th integer. Neighbours lie in opposite halves, so that shifting
 * both halves at once gives a pair that a 16-bit dot product can take.
 */
export function shiftOfField(field: number, bits: number): number {
  return 16 * (field % 2) + bits * Math.floor(field / 2);
}

/** What each field is worth, along the third of these axes. */
export function fieldValues(b: Builder, shape: Shape, bits: number): Value {
  const data = Uint32Array.from(range(0, 32 / bits), (field) => 2 ** shiftOfField(field, bits));
  return b.broadcast(
    b.op('constant', [], { data, dtype: 'u32', shape: [data.length] }),
    shape,
    [2],
  );
}

export function dequantise(
  b: Builder,
  [codes, scales]: readonly Value[],
  { bits }: Attrs['dequantise'],
): Value[] {
  const [panels, words] = codes.shape;
  const [blocks, depth, half] = [scales.shape[1], (words * 32) / bits, 2 ** (bits - 1)];
  const shape = [panels, words, 32 / bits, quantisedPanel];
  const shifted = b.map(
    'floorDiv',
    b.broadcast(codes, shape, [0, 1, 3]),
    fieldValues(b, shape, bits),
  );
  const integers = b.sub(b.cast(b.map('mod', b.add(shifted, half), 2 * half), 'f32'), half);
  const inBlocks = b.reshape(integers, [panels, blocks, blocks && depth / blocks, quantisedPanel]);
  const scaled = b.mul(inBlocks, b.broadcast(b.cast(scales, 'f32'), inBlocks.shape, [0, 1, 3]));
  return [b.reshape(b.moveAxis(scaled, 0, 2), [depth, panels * quantisedPanel])];
}
