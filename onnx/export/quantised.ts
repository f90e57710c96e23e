// Quantised weights go out in the layout of ONNX Runtime's own operators, which keep them narrow.
import type { Node } from '../../ir/graph.ts';
import { quantisedPanel } from '../../ir/inference/routines.ts';
import { shiftOfField } from '../../ir/routines/quantised.ts';
import type { Encoded, Wire } from './body.ts';
import type { Writer } from './writer.ts';

/** The lengths of block that ONNX Runtime has kernels for. */
const blockLengths = [16, 32, 64, 128, 256];

function blockOf({ codes, scales, bits }: Encoded): number {
  return (codes.shape![1] * 32) / bits / scales.shape![1];
}

/** Follows decoded weights through the views that bring them to their shape. */
export function encodingOf(node: Node, [first, second]: readonly Wire[]): Encoded | undefined {
  if (node.op === 'dequantise') {
    const encoded = { codes: first, scales: second, bits: node.attrs.bits, isTurned: false };
    return first.weight && second.weight && blockLengths.includes(blockOf(encoded))
      ? encoded
      : undefined;
  }
  const encoded = first?.encoded;
  if (encoded && node.op === 'transpose')
    return { ...encoded, isTurned: encoded.isTurned !== (node.attrs.perm[0] === 1) };
  const isPrefix =
    node.op === 'slice' &&
    node.attrs.start.every((start, i) => start === 0 && node.attrs.step[i] === 1);
  return isPrefix ? encoded : undefined;
}

/** Codes `[columns, bytes]`, unsigned and lowest bits first, and scales `[columns, blocks]`. */
function relaid(encoded: Encoded, depth: number, columns: number): [codes: Wire, scales: Wire] {
  const { codes, scales, bits } = encoded;
  const [blocks, fields] = [Math.ceil(depth / blockOf(encoded)), 32 / bits];
  const words = (blocks * blockOf(encoded)) / fields;
  const at = (source: Wire, column: number, row: number): number =>
    (Math.floor(column / quantisedPanel) * source.shape![1] + row) * quantisedPanel +
    (column % quantisedPanel);
  const readCodes = (): Uint8Array => {
    const [from, to] = [codes.weight!.read(), new Uint32Array(columns * words)];
    const [mask, sign] = [2 ** bits - 1, 2 ** (bits - 1)];
    for (let i = 0; i < to.length; i++) {
      const word = from[at(codes, Math.floor(i / words), i % words)];
      for (let field = 0; field < fields; field++)
        to[i] |= (((word >>> shiftOfField(field, bits)) & mask) ^ sign) << (field * bits);
    }
    return new Uint8Array(to.buffer);
  };
  const readScales = (): Float32Array => {
    const from = scales.weight!.read();
    return new Float32Array(columns * blocks).map(
      (_, i) => from[at(scales, Math.floor(i / blocks), i % blocks)],
    );
  };
  const named = ({ weight }: Wire): string => `${weight!.name} ${columns}x${depth}`;
  return [
    {
      type: 'u8',
      shape: [columns, blocks, (4 * words) / blocks],
      weight: { name: named(codes), read: readCodes },
    },
    { type: 'f32', shape: [columns, blocks], weight: { name: named(scales), read: readScales } },
  ];
}

/** `x` times a weight that is `[depth, columns]` once it is `turned`, if that is quantised. */
export function quantisedProduct(
  w: Writer,
  x: Wire,
  { encoded, shape }: Wire,
  turned: boolean,
): Wire | undefined {
  if (encoded?.isTurned !== turned || x.type !== 'f32') return undefined;
  const [K, N] = turned ? shape!.toReversed() : shape!;
  const attributes = { K, N, bits: encoded.bits, block_size: blockOf(encoded) };
  return w.emit('com.microsoft.MatMulNBits', [x, ...relaid(encoded, K, N)], attributes, ['f32'])[0];
}

/** Rows of an embedding's table, if that is quantised. */
export function quantisedRows(
  w: Writer,
  { encoded, shape }: Wire,
  indices: Wire,
): Wire | undefined {
  if (!encoded?.isTurned) return undefined;
  const [rows, width] = shape!;
  const [codes, scales] = relaid(encoded, width, rows);
  const attributes = {
    bits: encoded.bits,
    block_size: blockOf(encoded),
    gather_axis: 0,
    quantize_axis: 1,
  };
  const table = w.op('Flatten', [codes], { axis: 1 });
  const [picked] = w.emit(
    'com.microsoft.GatherBlockQuantized',
    [table, indices, scales],
    attributes,
    ['f32'],
  );
  return width % blockOf(encoded) === 0 ? picked : w.op('Slice', [picked, [0], [width], [-1]]);
}
