import { elementBytes } from '../../../ir/dtypes.ts';
import { definedBy, type NodeOf, type Value } from '../../../ir/graph.ts';
import { mapStandIns } from '../../../ir/named.ts';
import { inversePermutation, pick, range, stridesOf } from '../../../ir/shapes.ts';
import { times } from '../../../ir/sizes/arithmetic.ts';
import { typical } from '../../../ir/sizes/axes.ts';
import { isAtMost } from '../../../ir/sizes/order.ts';
import { isFixed } from '../../../ir/sizes/polynomial.ts';
import { floorDiv } from '../../../ir/sizes/rounding.ts';
import { stridedView, type StridedView } from '../../../ir/strided.ts';
import { lineElements } from '../../../ir/target-spec.ts';
import { sizeOf } from '../../../ir/types.ts';
import { loadAt } from '../../indexing/access.ts';
import { dot, type Index } from '../../indexing/affine.ts';
import type { Memory, Operand } from '../../kernel/ir.ts';
import { isReduction } from '../accumulator.ts';
import { runsOfBody } from '../domain.ts';
import type { Frame } from '../frame.ts';
import { type Band, bandsOf, shiftOf } from './bands.ts';

/** An axis of a contraction, with how far one step moves in each array. */
export interface Axis {
  readonly length: number;
  readonly left: number;
  readonly right: number;
  readonly result: number;
  /** In the result once it is pooled. */
  readonly pooled: number;
}

/** The array that an operand views. */
export interface Factor {
  /** Unless it is decoded: then it is computed from narrower arrays wherever it is read. */
  readonly memory: Memory | undefined;
  readonly offset: number;
  readonly quantised: NodeOf<'dequantise'> | undefined;
  load(index: Index): Operand;
  /** Asks for the stored bytes behind an element. The index is an i32, and may be out of bounds. */
  prefetch(index: Operand): void;
  /** Stored bytes for each element. */
  readonly bytes: number;
  readonly isU8: boolean;
}

type Side = 'left' | 'right' | 'result' | 'pooled';
export type Offsets = Readonly<Record<Side, Index>>;

/** A matmul, a convolution or one of their gradients, as strides over two arrays. */
export interface Problem {
  readonly result: Value;
  readonly left: Factor;
  readonly right: Factor;
  readonly batch: readonly Axis[];
  /** Never empty; nor is `depth`. */
  readonly rows: readonly Axis[];
  /** Further row axes, which the epilogue reduces. */
  readonly window: readonly Axis[];
  readonly depth: readonly Axis[];
  readonly columns: Axis;
  /** Where the columns lie in panels of `lineElements`: the step from one to the next. */
  readonly panels?: Axis;
  /** Padded axes that no axis above spans together with another. */
  readonly bands: readonly Band[];
  /** The arrays that the epilogue reads or writes at each sum. */
  readonly streams: readonly Memory[];
  /** Where each element of the operands is a pair of bf16: the problem that it stands for. */
  readonly unpaired?: Problem;
}

const sides = ['left', 'right', 'result', 'pooled'] as const;
const unit: Axis = { length: 1, left: 0, right: 0, result: 0, pooled: 0 };

export function lengthsOf(axes: readonly Axis[]): number[] {
  return axes.map(({ length }) => length);
}

export function volumeOf(axes: readonly Axis[]): number {
  return sizeOf(lengthsOf(axes));
}

/** Where the given steps along `axes` lead in each array, starting `from` somewhere. */
export function offsetsAt(
  axes: readonly Axis[],
  indices: readonly Index[],
  from?: Offsets,
): Offsets {
  const along = (side: Side): Index =>
    dot(
      indices,
      axes.map((axis) => axis[side]),
    ).plus(from?.[side] ?? 0);
  return {
    left: along('left'),
    right: along('right'),
    result: along('result'),
    pooled: along('pooled'),
  };
}

/** Where some columns lead in each array. */
export function columnsAt({ columns, panels }: Problem, index: Index, from?: Offsets): Offsets {
  return panels
    ? offsetsAt([panels, columns], [index.over(lineElements), index.modulo(lineElements)], from)
    : offsetsAt([columns], [index], from);
}

/** Panels that share their left operand are all columns of one product. */
export function withPanelsJoined(problem: Problem): Problem {
  const { batch, columns, window } = problem;
  const panels = batch.find(({ left, length }) => left === 0 && length !== 1 && isFixed(length));
  if (!panels || columns.length !== lineElements || columns.right !== 1 || window.length > 0)
    return problem;
  return {
    ...problem,
    batch: batch.map((axis) => (axis === panels ? unit : axis)),
    columns: { ...columns, length: panels.length * lineElements },
    panels,
  };
}

/** The plain description, and then those that keep apart ever more of the padded axes. */
export function describeEveryWay(frame: Frame, node: NodeOf<'contract'>): Problem[] {
  const [left] = node.inputs;
  const bands = bandsOf(stridedView(left), left.shape, node.attrs.margins);
  return range(0, bands.length + 1).map((count) =>
    describeProblem(frame, node, bands.slice(0, count)),
  );
}

export function describeProblem(
  frame: Frame,
  node: NodeOf<'contract'>,
  bands: readonly Band[] = [],
): Problem {
  const [left, right] = node.inputs.map(stridedView);
  const [result] = node.outputs;
  const { batch, depth } = node.attrs;
  const columnAxis = result.shape.length - 1;
  const windowSize = frame.body.nodes.some(isReduction)
    ? sizeOf(runsOfBody(frame.body).flatMap(({ length, reduced }) => (reduced ? length : [])))
    : 1;
  const firstWindowAxis = range(batch, columnAxis + 1).findLast(
    (axis) => sizeOf(result.shape.slice(axis, columnAxis)) === windowSize,
  )!;

  // A transpose of the result only changes where each sum goes.
  const reorder = frame.body.nodes.find(
    (user): user is NodeOf<'transpose'> => user.op === 'transpose' && user.inputs[0] === result,
  );
  const resultStrides = reorder
    ? pick(stridesOf(reorder.outputs[0].shape), inversePermutation(reorder.attrs.perm))
    : stridesOf(result.shape);
  const resultAxis = (axis: number): Axis => ({
    length: result.shape[axis],
    left: axis < columnAxis ? left.strides[axis] : 0,
    right: axis < batch ? right.strides[axis] : axis === columnAxis ? right.strides.at(-1)! : 0,
    result: resultStrides[axis],
    pooled:
      axis < firstWindowAxis
        ? floorDiv(resultStrides[axis], windowSize)
        : axis === columnAxis
          ? 1
          : 0,
  });
  const depthAxis = (i: number): Axis => ({
    ...unit,
    length: node.inputs[1].shape[batch + i],
    left: left.strides[columnAxis + i],
    right: right.strides[batch + i],
  });

  const isStream = (array: Value): boolean =>
    array !== left.base && array !== right.base && sizeOf(array.shape) === sizeOf(result.shape);

  // Along an axis where the right operand is only repeated, the left one simply has more rows.
  const outer = range(0, firstWindowAxis).map(resultAxis);
  return {
    result: reorder?.outputs[0] ?? result,
    streams: [...frame.body.inputs, ...frame.body.outputs]
      .filter(isStream)
      .map((array) => frame.memoryOf(array)),
    left: factorOf(frame, left),
    right: factorOf(frame, right),
    batch: merged(
      outer.filter((axis) => axis.right !== 0),
      bands,
    ),
    rows: merged(
      outer.filter((axis) => axis.right === 0),
      bands,
    ),
    window: range(firstWindowAxis, columnAxis).map(resultAxis),
    depth: merged(range(0, depth).map(depthAxis), bands),
    columns: resultAxis(columnAxis),
    bands,
  };
}

function factorOf(frame: Frame, { base, offset }: StridedView): Factor {
  const { k } = frame;
  const stored = base.node?.inputs[0] ?? base;
  const memory = frame.memoryOf(stored);
  const quantised = definedBy(base, 'dequantise');
  return {
    memory: base.node ? undefined : memory,
    offset,
    quantised,
    load: (index) => (base.node ? frame.elements.atFlat(base, index) : loadAt(k, memory, index)),
    prefetch: (index) => quantised || k.prefetch(memory, index),
    bytes: elementBytes(stored.dtype),
    isU8: stored.dtype === 'u8',
  };
}

/** The same sums with the operands' roles exchanged, where the rows can serve as columns. */
export function transposed(problem: Problem): Problem | undefined {
  if (
    !problem.right.memory ||
    problem.panels ||
    problem.rows.length > 1 ||
    problem.window.length + problem.bands.length > 0
  )
    return undefined;
  const swap = (axis: Axis): Axis => ({ ...axis, left: axis.right, right: axis.left });
  return {
    ...problem,
    left: problem.right,
    right: problem.left,
    batch: problem.batch.map(swap),
    rows: [swap(problem.columns)],
    depth: problem.depth.map(swap),
    columns: swap(problem.rows[0]),
  };
}

/** The problem in numbers, with each named axis near `length`. It serves to weigh plans. */
export function sampled(problem: Problem, length: number): Problem {
  const sample = (axis: Axis): Axis => {
    const fixed = mapStandIns(axis, (size) => typical(size, length));
    return { ...fixed, length: Math.max(1, fixed.length) };
  };
  const [batch, rows, depth] = [problem.batch, problem.rows, problem.depth].map((axes) =>
    axes.map(sample),
  );
  return { ...problem, batch, rows, depth, columns: sample(problem.columns) };
}

/** The same sums with a longer inner loop, where that is over a picture's few channels. */
export function alongPixels(problem: Problem): Problem | undefined {
  const [pixels, channels] = problem.depth.slice(-2);
  if (!channels || pixels.left !== 1 || !isAtMost(channels.length, pixels.length)) return undefined;
  return { ...problem, depth: [channels, ...problem.depth.slice(0, -1)] };
}

/** Neighbouring pixels share data, which a sweep over more images than this drives from the cache. */
const maxImages = 48;

/** The same sums with a block of images innermost, so that a tile or an inner loop stays at one pixel. */
export function acrossImages(problem: Problem): Problem | undefined {
  const [band] = problem.bands;
  for (const group of ['rows', 'depth'] as const) {
    const [images, ...pixels] = problem[group];
    if (
      !band ||
      pixels.length === 0 ||
      !isFixed(images.length) ||
      !isAtMost(band.stride * band.extent, images.left)
    )
      continue;
    const length = range(1, maxImages + 1).findLast((count) => images.length % count === 0)!;
    const blocks = { ...images, length: images.length / length };
    for (const side of sides) blocks[side] = times(blocks[side], length);
    return {
      ...problem,
      [group]: [...(blocks.length > 1 ? [blocks] : []), ...pixels, { ...images, length }],
    };
  }
  return undefined;
}

function merged(axes: readonly Axis[], bands: readonly Band[]): Axis[] {
  const isFree = (axis: Axis): boolean => bands.every((band) => shiftOf(band, axis.left) === 0);
  const result: Axis[] = [];
  for (const axis of axes.filter(({ length }) => length !== 1)) {
    const outer = result.at(-1);
    const continues =
      outer &&
      isFree(outer) &&
      isFree(axis) &&
      sides.every((side) => outer[side] === times(axis[side], axis.length));
    result.push(continues ? { ...axis, length: times(result.pop()!.length, axis.length) } : axis);
  }
  return result.length > 0 ? result : [unit];
}
