// Brings the quantised weights of matrix products into the layout that our narrow kernels read.
import { quantisedPanel } from '../../ir/inference/routines.ts';
import { shiftOfField } from '../../ir/routines/quantised.ts';
import { typeCodes } from '../element-types.ts';
import {
  type Description,
  nodesWithin,
  numberIn,
  type OnnxNode,
  readsOf,
  type Stored,
  type Subgraph,
  withNodes,
} from './description.ts';
import { asFloats, expand } from './expansions.ts';
import { inOrder } from './file/order.ts';
import { unpackFields } from './file/tensors.ts';

/** The kernels sum so many products in one integer. */
const longestBlock = 256;

/** A matrix `[depth, columns]` whose elements are `(integer - zero) × scale`. */
interface Blocks {
  readonly depth: number;
  readonly columns: number;
  readonly bits: number;
  /** Along the depth. */
  readonly block: number;
  readonly integers: ArrayLike<number>;
  readonly strides: readonly [depth: number, column: number];
  /** What brings the integers to either side of 0. */
  readonly middle: number;
  scale(block: number, column: number): number;
  zero(block: number, column: number): number;
}

type Operands = readonly (Stored | undefined)[];

function ofDequantize(
  node: OnnxNode,
  [x, scale, zero]: Operands,
  isTurned: boolean,
): Blocks | undefined {
  if (x?.shape.length !== 2 || (x.dtype !== 'i8' && x.dtype !== 'u8')) return undefined;
  const [depthAxis, bits] = [isTurned ? 1 : 0, x.short ? 4 : 8];
  const [depth, columns] = [x.shape[depthAxis], x.shape[1 - depthAxis]];
  const isAlongDepth = ((numberIn(node, 'axis') ?? 1) + 2) % 2 === depthAxis;
  const block = numberIn(node, 'block_size') || depth;
  const blocks = Math.ceil(depth / block);
  const sizes = [scale, zero].map((each) => each?.data.length ?? 1);
  const isByBlocks = Boolean(numberIn(node, 'block_size'));
  if (
    sizes.some((size) => size !== 1 && (size !== blocks * columns || isAlongDepth !== isByBlocks))
  )
    return undefined;
  const reader =
    (given: Stored | undefined, fallback: number): Blocks['scale'] =>
    (at, column) =>
      given?.data[
        given.data.length === 1 ? 0 : isTurned ? column * blocks + at : at * columns + column
      ] ?? fallback;
  return {
    ...{ depth, columns, bits, block, integers: x.data },
    strides: isTurned ? [1, depth] : [columns, 1],
    middle: x.dtype === 'u8' ? 2 ** (bits - 1) : 0,
    scale: reader(scale, 1),
    zero: reader(zero, 0),
  };
}

function ofNBits(node: OnnxNode, [x, scales, zeros, groups]: Operands): Blocks | undefined {
  const [depth, columns, block] = ['K', 'N', 'block_size'].map(
    (name) => numberIn(node, name) ?? NaN,
  );
  const [bits, blocks] = [numberIn(node, 'bits') ?? 4, Math.ceil(depth / block)];
  const isPacked = zeros?.dtype === 'u8';
  const zeroStride = isPacked ? (Math.ceil((blocks * bits) / 8) * 8) / bits : blocks;
  if (groups || x?.dtype !== 'u8' || (bits !== 4 && bits !== 8)) return undefined;
  const offsets = isPacked ? unpackFields(zeros.data, bits) : zeros?.data;
  const fits =
    x.data.length * 8 === columns * blocks * block * bits &&
    scales?.data.length === columns * blocks &&
    (!offsets || offsets.length === columns * zeroStride);
  if (!fits) return undefined;
  const middle = 2 ** (bits - 1);
  return {
    ...{ depth, columns, bits, block, middle, integers: unpackFields(x.data, bits) },
    strides: [1, blocks * block],
    scale: (at, column) => scales.data[column * blocks + at],
    zero: (at, column) => offsets?.[column * zeroStride + at] ?? middle,
  };
}

/** The operands of `tracefuse.PackedMatMul`: codes, scales, each column's sum and, unless all are 0, what each block is shifted by. */
function packed(given: Blocks, block: number): Stored[] {
  const {
    depth,
    columns,
    bits,
    integers,
    strides: [down, across],
    middle,
  } = given;
  const [panels, blocks, fields] = [
    Math.ceil(columns / quantisedPanel),
    Math.ceil(depth / block),
    32 / bits,
  ];
  const words = (blocks * block) / fields;
  const codes = new Uint32Array(panels * words * quantisedPanel);
  const scales = new Float32Array(panels * blocks * quantisedPanel);
  const shifts = new Float32Array(Math.ceil(depth / given.block) * columns);
  const sums = new Float64Array(columns);
  const places = Int32Array.from({ length: fields }, (_, field) => shiftOfField(field, bits));
  const mask = 2 ** bits - 1;
  for (let column = 0; column < columns; column++) {
    const [panel, lane] = [Math.floor(column / quantisedPanel), column % quantisedPanel];
    for (let at = 0, to = panel * words * quantisedPanel + lane; at < depth; to += quantisedPanel) {
      let word = 0;
      for (let field = 0; field < fields && at < depth; field++, at++)
        word |= ((integers[at * down + column * across] - middle) & mask) << places[field];
      codes[to] = word;
    }
    for (let at = 0; at < blocks; at++) {
      const own = Math.floor((at * block) / given.block);
      const scale = given.scale(own, column);
      scales[(panel * blocks + at) * quantisedPanel + lane] = scale;
      const zero = given.zero(own, column);
      shifts[own * columns + column] = scale * (middle - zero);
      let sum = 0;
      for (let i = at * block; i < Math.min(depth, (at + 1) * block); i++)
        sum += integers[i * down + column * across] - zero;
      sums[column] += scale * sum;
    }
  }
  const stored: Stored[] = [
    { dtype: 'u32', shape: [panels, words, quantisedPanel], data: codes },
    { dtype: 'f32', shape: [panels, blocks, quantisedPanel], data: scales },
    { dtype: 'f32', shape: [columns], data: Float32Array.from(sums) },
    { dtype: 'f32', shape: [shifts.length / columns, columns], data: shifts },
  ];
  return shifts.every((shift) => shift === 0) ? stored.slice(0, 3) : stored;
}

/** A length that the kernels take, within which the file has one scale. */
function blockFor({ depth, block }: Blocks): number | undefined {
  if (block >= depth)
    return 8 * Math.ceil(depth / Math.ceil(depth / longestBlock) / 8) || undefined;
  const length = Math.min(block, longestBlock);
  return length % 8 === 0 && block % length === 0 ? length : undefined;
}

export function packWeights(model: Description): Description {
  const initialisers = new Map(model.initialisers);
  const taken = new Set([
    ...nodesWithin(model.graph).flatMap((node) => [...node.inputs, ...node.outputs]),
    ...initialisers.keys(),
  ]);
  const fresh = (wanted: string): string => {
    let name = wanted;
    while (taken.has(name)) name += '_';
    taken.add(name);
    return name;
  };
  const graph = withFloatProducts(model.graph, fresh);
  const producers = new Map(nodesWithin(graph).map((node) => [node.outputs[0], node]));
  const storedAs = (name: string): Stored | undefined =>
    initialisers.get(name) ?? model.constants.get(name);
  const done = new Map<string, [names: string[], attributes: Record<string, number>] | undefined>();

  const pack = (source: OnnxNode, isTurned: boolean): ReturnType<typeof done.get> => {
    const operands = source.inputs.map(storedAs);
    if (source.inputs.some((name, i) => name && !operands[i])) return undefined;
    const blocks =
      source.op === 'tracefuse.FromBlocks'
        ? ofNBits(source, operands)
        : ofDequantize(source, operands, isTurned);
    const length = blocks && blocks.columns > 0 && blockFor(blocks);
    if (!length) return undefined;
    const names = packed(blocks, length).map((stored, i) => {
      const name = fresh(`${source.inputs[0]}.${['codes', 'scales', 'sums', 'shifts'][i]}`);
      initialisers.set(name, stored);
      return name;
    });
    const { depth, columns, bits, block } = blocks;
    return [names, { depth, columns, bits, block }];
  };
  const rewrite = (node: OnnxNode): OnnxNode[] => {
    const isPlainGemm =
      node.op === 'Gemm' &&
      !numberIn(node, 'transA') &&
      ['alpha', 'beta'].every((name) => (numberIn(node, name) ?? 1) === 1);
    const source = producers.get(node.inputs[1]);
    if (
      !(node.op === 'MatMul' || isPlainGemm) ||
      !/(\bDequantizeLinear|^tracefuse\.FromBlocks)$/.test(source?.op ?? '')
    )
      return [node];
    const isTurned = isPlainGemm && Boolean(numberIn(node, 'transB'));
    const key = `${isTurned} ${node.inputs[1]}`;
    if (!done.has(key)) done.set(key, pack(source!, isTurned));
    const [names, attributes] = done.get(key) ?? [];
    if (!names) return [node];
    // Activations that are integers less a zero go in as those integers.
    const left = producers.get(node.inputs[0]);
    const [x, , zero] =
      left?.op === 'DequantizeLinear' && !left.inputs[1] ? left.inputs : [node.inputs[0]];
    return expand(
      node,
      (p) =>
        p.plus(p.one('tracefuse.PackedMatMul', [x, zero, ...names], attributes), node.inputs[2]),
      fresh,
    );
  };
  return {
    ...model,
    initialisers,
    graph: withNodes(graph, ({ nodes, outputs }) => inOrder(nodes.flatMap(rewrite), outputs)),
  };
}

/** Exact sums of integers cost several times as much, and are seldom wanted. */
function withFloatProducts(graph: Subgraph, fresh: (name: string) => string): Subgraph {
  return withNodes(graph, ({ nodes, outputs }) => {
    const isToFloats = (node: OnnxNode): boolean =>
      node.op === 'Cast' && numberIn(node, 'to') === typeCodes.f32;
    const wantedExactly = new Set([
      ...outputs,
      ...nodes.filter((node) => !isToFloats(node)).flatMap(readsOf),
    ]);
    return nodes.flatMap((node) =>
      Object.hasOwn(asFloats, node.op) && !wantedExactly.has(node.outputs[0])
        ? expand(node, asFloats[node.op], fresh)
        : [node],
    );
  });
}
