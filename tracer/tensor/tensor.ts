import { type DType, isNarrow } from '../../ir/dtypes.ts';
import type { ElementwiseOp } from '../../ir/elementwise.ts';
import type { Value } from '../../ir/graph.ts';
import { isStandIn } from '../../ir/sizes/polynomial.ts';
import type { Shape } from '../../ir/types.ts';
import type { Cell } from '../cell.ts';
import {
  type AxisList,
  checkDType,
  checkShape,
  resolveAxes,
  resolveAxis,
} from '../ops/arguments.ts';
import { clip, map, rsqrt } from '../ops/elementwise.ts';
import { scatterAdd, set, setSlice, sliceAt, take, takeAlong } from '../ops/indexing.ts';
import { matmul } from '../ops/matmul.ts';
import { argSort, cumSum, sort, type SortOptions, topK } from '../ops/ordering.ts';
import { pad, type PadOptions } from '../ops/padding.ts';
import {
  reduce,
  type ReduceOptions,
  type ReductionName,
  type VarianceOptions,
} from '../ops/reductions.ts';
import { resolveShape, squeeze, tile, transpose, triangle, unsqueeze } from '../ops/shaping.ts';
import { slice, type Slice, split } from '../ops/slicing.ts';
import { apply, type Build } from '../tracing/apply.ts';
import { TensorBase } from './base.ts';
import { cellFor } from './host-data.ts';
import { cellOf, operandCells } from './operands.ts';

/** A tensor, or a number that takes its dtype from the tensor beside it. */
export type Operand = Tensor | number | boolean;

/** An integer tensor, or the numbers for one. Negative indices count from the end. */
export type Indices = Tensor | number | readonly Indices[] | Int32Array | Uint32Array;

/** An array of numbers with a shape and a dtype. Ops give new tensors, and broadcast as NumPy's do. */
export class Tensor extends TensorBase {
  /** A new tensor with the present value, which later assigns to either leave alone. It is free. */
  clone(): Tensor {
    return this.op('clone', (_, [x]) => x);
  }

  /** The negative of each element. */
  neg(): Tensor {
    return this.map('neg');
  }

  /** The magnitude of each element. */
  abs(): Tensor {
    return this.map('abs');
  }

  /** -1, 0 or 1, and NaN for NaN. */
  sign(): Tensor {
    return this.map('sign');
  }

  /** Rounds down. */
  floor(): Tensor {
    return this.map('floor');
  }

  /** Rounds up. */
  ceil(): Tensor {
    return this.map('ceil');
  }

  /** Rounds to the nearest whole number, and halves to even. */
  round(): Tensor {
    return this.map('round');
  }

  /** The square root. */
  sqrt(): Tensor {
    return this.map('sqrt');
  }

  /** e to the power of each element. */
  exp(): Tensor {
    return this.map('exp');
  }

  /** `exp(x) - 1`, accurate near 0. */
  expm1(): Tensor {
    return this.map('expm1');
  }

  /** The natural logarithm. */
  log(): Tensor {
    return this.map('log');
  }

  /** `log(1 + x)`, accurate near 0. */
  log1p(): Tensor {
    return this.map('log1p');
  }

  /** The sine, of radians. */
  sin(): Tensor {
    return this.map('sin');
  }

  /** The cosine, of radians. */
  cos(): Tensor {
    return this.map('cos');
  }

  /** The tangent, of radians. */
  tan(): Tensor {
    return this.map('tan');
  }

  /** The inverse sine. */
  asin(): Tensor {
    return this.map('asin');
  }

  /** The inverse cosine. */
  acos(): Tensor {
    return this.map('acos');
  }

  /** The inverse tangent. */
  atan(): Tensor {
    return this.map('atan');
  }

  /** The hyperbolic sine. */
  sinh(): Tensor {
    return this.map('sinh');
  }

  /** The hyperbolic cosine. */
  cosh(): Tensor {
    return this.map('cosh');
  }

  /** The hyperbolic tangent. */
  tanh(): Tensor {
    return this.map('tanh');
  }

  /** The error function. */
  erf(): Tensor {
    return this.map('erf');
  }

  /** True where an element is NaN. */
  isNaN(): Tensor {
    return this.map('isNaN');
  }

  /** True where an element is neither NaN nor infinite. */
  isFinite(): Tensor {
    return this.map('isFinite');
  }

  /** Logical on bool, and bitwise on integers. */
  not(): Tensor {
    return this.map('not');
  }

  /** Each element times itself. */
  square(): Tensor {
    return this.op('square', (b, [x]) => map(b, 'mul', [x, x]));
  }

  /** One over the square root. */
  rsqrt(): Tensor {
    return this.op('rsqrt', (b, [x]) => rsqrt(b, x));
  }

  /** Converts to another dtype. Floats become integers by truncating and saturating, with NaN as 0. */
  cast(dtype: DType): Tensor {
    return this.op('cast', (b, [x]) => b.cast(x, checkDType('cast', dtype)));
  }

  /** The sum. */
  add(other: Operand): Tensor {
    return this.arithmetic('add', other);
  }

  /** The difference. */
  sub(other: Operand): Tensor {
    return this.arithmetic('sub', other);
  }

  /** The elementwise product. */
  mul(other: Operand): Tensor {
    return this.arithmetic('mul', other);
  }

  /** The quotient. Integers divide as f32; see `floorDiv`. */
  div(other: Operand): Tensor {
    return this.arithmetic('div', other);
  }

  /** Each element to a power. */
  pow(other: Operand): Tensor {
    return other === 2 && this.dtype !== 'bool' ? this.square() : this.arithmetic('pow', other);
  }

  /** The remainder, with the divisor's sign. An integer's by 0 is 0. */
  mod(other: Operand): Tensor {
    return this.arithmetic('mod', other);
  }

  /** The quotient, rounded down. An integer's by 0 is 0. */
  floorDiv(other: Operand): Tensor {
    return this.arithmetic('floorDiv', other);
  }

  /** The greater of the two. NaN comes through. */
  maximum(other: Operand): Tensor {
    return this.arithmetic('maximum', other);
  }

  /** The lesser of the two. NaN comes through. */
  minimum(other: Operand): Tensor {
    return this.arithmetic('minimum', other);
  }

  /** The angle of the point whose y is this and whose x is `other`. */
  atan2(other: Operand): Tensor {
    return this.arithmetic('atan2', other);
  }

  /** True where equal. */
  eq(other: Operand): Tensor {
    return this.map('eq', other);
  }

  /** True where not equal. */
  ne(other: Operand): Tensor {
    return this.map('ne', other);
  }

  /** True where less. */
  lt(other: Operand): Tensor {
    return this.map('lt', other);
  }

  /** True where less or equal. */
  le(other: Operand): Tensor {
    return this.map('le', other);
  }

  /** True where greater. */
  gt(other: Operand): Tensor {
    return this.op('gt', (b, [x, y]) => map(b, 'lt', [y, x]), operandCells('gt', [this, other]));
  }

  /** True where greater or equal. */
  ge(other: Operand): Tensor {
    return this.op('ge', (b, [x, y]) => map(b, 'le', [y, x]), operandCells('ge', [this, other]));
  }

  /** Logical on bool, and bitwise on integers. */
  and(other: Operand): Tensor {
    return this.map('and', other);
  }

  /** Logical on bool, and bitwise on integers. */
  or(other: Operand): Tensor {
    return this.map('or', other);
  }

  /** Logical on bool, and bitwise on integers. */
  xor(other: Operand): Tensor {
    return this.map('xor', other);
  }

  /** Limits elements to a range. Either bound may be null. */
  clip(low?: Operand | null, high?: Operand | null): Tensor {
    const sides = (['low', 'high'] as const).filter((side) => ({ low, high })[side] != null);
    const cells = operandCells('clip', [this, ...[low, high].filter((bound) => bound != null)]);
    return this.op('clip', (b, values) => clip(b, values, sides), cells);
  }

  /** The matrix product. A vector counts as a row or a column, and leading axes broadcast. */
  matmul(other: Tensor): Tensor {
    return this.op('matmul', matmul, [this.cell, cellOf('matmul', other)]);
  }

  /** The sum over `axis`, or over all axes. Bools count as i32. */
  sum(axis?: AxisList | ReduceOptions, options?: ReduceOptions): Tensor {
    return this.reduce('sum', axis, options);
  }

  /** The mean over `axis`, or over all axes. */
  mean(axis?: AxisList | ReduceOptions, options?: ReduceOptions): Tensor {
    return this.reduce('mean', axis, options);
  }

  /** The product over `axis`, or over all axes. */
  prod(axis?: AxisList | ReduceOptions, options?: ReduceOptions): Tensor {
    return this.reduce('prod', axis, options);
  }

  /** The greatest element. NaN comes through, and ties share the gradient. */
  max(axis?: AxisList | ReduceOptions, options?: ReduceOptions): Tensor {
    return this.reduce('max', axis, options);
  }

  /** The least element. NaN comes through, and ties share the gradient. */
  min(axis?: AxisList | ReduceOptions, options?: ReduceOptions): Tensor {
    return this.reduce('min', axis, options);
  }

  /** Whether any element is not 0. */
  any(axis?: AxisList | ReduceOptions, options?: ReduceOptions): Tensor {
    return this.reduce('any', axis, options);
  }

  /** Whether no element is 0. */
  all(axis?: AxisList | ReduceOptions, options?: ReduceOptions): Tensor {
    return this.reduce('all', axis, options);
  }

  /** `log(sum(exp(x)))`, without overflow. */
  logSumExp(axis?: AxisList | ReduceOptions, options?: ReduceOptions): Tensor {
    return this.reduce('logSumExp', axis, options);
  }

  /** The i32 position of the first greatest element, row-major within the reduced axes. */
  argMax(axis?: AxisList | ReduceOptions, options?: ReduceOptions): Tensor {
    return this.reduce('argMax', axis, options);
  }

  /** The i32 position of the first least element, row-major within the reduced axes. */
  argMin(axis?: AxisList | ReduceOptions, options?: ReduceOptions): Tensor {
    return this.reduce('argMin', axis, options);
  }

  /** The mean squared distance from the mean. */
  variance(axis?: AxisList | VarianceOptions, options?: VarianceOptions): Tensor {
    return this.reduce('variance', axis, options);
  }

  /** The square root of the variance. */
  std(axis?: AxisList | VarianceOptions, options?: VarianceOptions): Tensor {
    return this.reduce('std', axis, options);
  }

  /** Running sums along an axis. */
  cumSum(axis = -1): Tensor {
    return this.op('cumSum', (b, [x]) => cumSum(b, x, axis));
  }

  /** The elements in ascending order along an axis, with NaN as the greatest. */
  sort(axis = -1, options: SortOptions = {}): Tensor {
    return this.op('sort', (b, [x]) => sort(b, x, axis, options));
  }

  /** The i32 positions that would sort an axis. Equal elements keep their order. */
  argSort(axis = -1, options: SortOptions = {}): Tensor {
    return this.op('argSort', (b, [x]) => argSort(b, x, axis, options));
  }

  /** The `k` greatest elements along an axis, greatest first, and their positions. */
  topK(k: number, axis = -1): [values: Tensor, indices: Tensor] {
    const [values, indices] = apply('topK', [this.cell], (b, [x]) => topK(b, x, k, axis));
    return [new Tensor(values), new Tensor(indices)];
  }

  /** The same elements in another shape, one of whose lengths may be -1. */
  reshape(shape: Shape): Tensor {
    return this.op('reshape', (b, [x]) => b.reshape(x, resolveShape('reshape', x, shape)));
  }

  /** Axis `i` of the result is axis `perm[i]`. Without `perm`, the axes are reversed. */
  transpose(perm?: readonly number[]): Tensor {
    return this.op('transpose', (b, [x]) => transpose(b, x, perm));
  }

  /** Moves one axis, and leaves the others in order. */
  moveAxis(from: number, to: number): Tensor {
    return this.op('moveAxis', (b, [x]) => b.moveAxis(x, resolveAxis(x, from), resolveAxis(x, to)));
  }

  /** Repeats the tensor along new leading axes and axes of length 1. */
  broadcastTo(shape: Shape): Tensor {
    return this.op('broadcastTo', (b, [x]) => b.broadcastTo(x, checkShape('broadcastTo', shape)));
  }

  /** Drops the given axes of length 1, or all such axes. */
  squeeze(axis?: AxisList): Tensor {
    return this.op('squeeze', (b, [x]) => squeeze(b, x, axis));
  }

  /** Adds axes of length 1, at these positions of the result. */
  unsqueeze(axis: number | readonly number[] = 0): Tensor {
    return this.op('unsqueeze', (b, [x]) => unsqueeze(b, x, axis));
  }

  /** Reverses the given axes, or all of them. */
  flip(axes?: AxisList): Tensor {
    return this.op('flip', (b, [x]) => b.flip(x, resolveAxes(x, axes)));
  }

  /** Repeats the whole tensor so many times along each axis, counting from the last. */
  tile(repeats: number | readonly number[]): Tensor {
    return this.op('tile', (b, [x]) => tile(b, x, repeats));
  }

  /** Zeroes what is above a diagonal of the last two axes. Diagonal 1 is just above the main one. */
  tril(diagonal = 0): Tensor {
    return this.op('tril', (b, [x]) => triangle(b, x, 'lower', diagonal));
  }

  /** Zeroes what is below a diagonal of the last two axes. */
  triu(diagonal = 0): Tensor {
    return this.op('triu', (b, [x]) => triangle(b, x, 'upper', diagonal));
  }

  /** Cuts an axis into so many equal parts, or into parts of these sizes. */
  split(countOrSizes: number | readonly number[], axis = 0): Tensor[] {
    const parts = apply('split', [this.cell], (b, [x]) => split(b, x, countOrSizes, axis));
    return parts.map((part) => asPart(new Tensor(part)));
  }

  /** Adds `[before, after]` elements to each axis. */
  pad(widths: readonly (readonly number[])[], options: PadOptions = {}): Tensor {
    return this.op('pad', (b, [x]) => pad(b, x, widths, options));
  }

  /** For each leading axis: an index, `[start, stop, step?]` as in Python, or null for all. */
  slice(...perAxis: Slice[]): Tensor {
    return asPart(this.op('slice', (b, [x]) => slice(b, x, perAxis)));
  }

  /** `length` elements of an axis from `start`, which is clamped so that they fit. */
  sliceAt(start: Tensor | number, length: number, axis = 0): Tensor {
    const cells = [this.cell, indexCell(start)];
    return asPart(this.op('sliceAt', (b, [x, at]) => sliceAt(b, x, at, length, axis), cells));
  }

  /** A new tensor with `values` along an axis from `start`, which is clamped so that they fit. */
  setSlice(start: Tensor | number, values: Tensor, axis = 0): Tensor {
    const cells = [this.cell, indexCell(start), cellOf('setSlice', values)];
    return this.op('setSlice', (b, [x, at, part]) => setSlice(b, x, at, part, axis), cells);
  }

  /** A new tensor with `values` where `take` would read. Of equal indices, the last wins. */
  set(indices: Indices, values: Operand, axis = 0): Tensor {
    const cells = operandCells('set', [this, values]).toSpliced(1, 0, indexCell(indices));
    return this.op('set', (b, operands) => set(b, operands, axis), cells);
  }

  /** Puts the axes of `indices` in the place of `axis`. An index out of range reads 0. */
  take(indices: Indices, axis = 0): Tensor {
    return asPart(
      this.op('take', (b, [x, at]) => take(b, x, at, axis), [this.cell, indexCell(indices)]),
    );
  }

  /** Picks along `axis` with separate indices for each position on the other axes. */
  takeAlong(indices: Indices, axis = -1): Tensor {
    const cells = [this.cell, indexCell(indices)];
    return asPart(this.op('takeAlong', (b, [x, at]) => takeAlong(b, x, at, axis), cells));
  }

  /** Adds `updates` where `take` would read. Repeated indices add up; those out of range add nothing. */
  scatterAdd(indices: Indices, updates: Operand, axis = 0): Tensor {
    const [target, addends] = operandCells('scatterAdd', [this, updates]);
    const cells = [target, indexCell(indices), addends];
    return this.op('scatterAdd', (b, values) => scatterAdd(b, values, axis), cells);
  }

  private op(name: string, build: Build<Value>, operands: readonly Cell[] = [this.cell]): Tensor {
    return new Tensor(apply(name, operands, (b, values) => [build(b, values)])[0]);
  }

  private map(op: ElementwiseOp, ...others: Operand[]): Tensor {
    return this.op(op, (b, values) => map(b, op, values), operandCells(op, [this, ...others]));
  }

  /** Beside f16 a number keeps f32's range, so that a loss scale or an epsilon survives. */
  private arithmetic(op: ElementwiseOp, other: Operand): Tensor {
    const staysNarrow = isNarrow(this.dtype) && (typeof other === 'number' || isStandIn(other));
    const build: Build<Value> = (b, values) =>
      staysNarrow ? b.cast(map(b, op, values), this.dtype) : map(b, op, values);
    return this.op(op, build, operandCells(op, [this, other], true));
  }

  private reduce(
    name: ReductionName,
    axis: AxisList | VarianceOptions,
    options?: VarianceOptions,
  ): Tensor {
    return this.op(name, (b, [x]) => reduce(b, name, x, axis, options));
  }
}

function asPart(tensor: Tensor): Tensor {
  tensor.cell.isFreshPart = true;
  return tensor;
}

function indexCell(indices: Indices): Cell {
  return indices instanceof Tensor ? indices.cell : cellFor(indices as number[], undefined, 'i32');
}
