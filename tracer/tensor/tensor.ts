import type { Value } from '../../ir/graph.ts';
import type { Shape } from '../../ir/types.ts';
import type { Cell } from '../cell.ts';
import { type AxisList, checkShape, resolveAxes, resolveAxis } from '../ops/arguments.ts';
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
import { cumMax, cumProd, scatterExtreme } from '../ops/running.ts';
import {
  diagonal,
  resolveShape,
  roll,
  squeeze,
  tile,
  transpose,
  triangle,
  unsqueeze,
} from '../ops/shaping.ts';
import { slice, type Slice, split } from '../ops/slicing.ts';
import { apply, type Build } from '../tracing/apply.ts';
import { Elementwise } from './elementwise.ts';
import { cellFor } from './host-data.ts';
import { cellOf, operandCells } from './operands.ts';

/** A tensor, or a number that takes its dtype from the tensor beside it. */
export type Operand = Tensor | number | boolean;

/** An integer tensor, or the numbers for one. Negative indices count from the end. */
export type Indices = Tensor | number | readonly Indices[] | Int32Array | Uint32Array;

/** An array of numbers with a shape and a dtype. Ops give new tensors, and broadcast as NumPy's do. */
export class Tensor extends Elementwise<Tensor> {
  /** A new tensor with the present value, which later assigns to either leave alone. It is free. */
  clone(): Tensor {
    return this.op('clone', (_, [x]) => x);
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

  /** Running products along an axis. */
  cumProd(axis = -1): Tensor {
    return this.op('cumProd', (b, [x]) => cumProd(b, x, axis));
  }

  /** Running maxima along an axis. NaN comes through. */
  cumMax(axis = -1): Tensor {
    return this.op('cumMax', (b, [x]) => cumMax(b, x, axis));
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

  /** Moves elements on along axes, and brings those at the end round. With no axis, all are one line. */
  roll(shift: number | readonly number[], axis?: number | readonly number[]): Tensor {
    return this.op('roll', (b, [x]) =>
      roll(b, x, [shift].flat(), axis === undefined ? axis : [axis].flat()),
    );
  }

  /** A diagonal of two axes, as a new last axis. For a batch of matrices, give `(0, -2, -1)`. */
  diagonal(offset = 0, first = 0, second = 1): Tensor {
    return this.op('diagonal', (b, [x]) => diagonal(b, x, offset, [first, second]));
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

  /** Like `scatterAdd`, but each place keeps the greatest of what it has and gets. NaN comes through. */
  scatterMax(indices: Indices, updates: Operand, axis = 0): Tensor {
    return this.scatterExtreme('scatterMax', 'maximum', indices, updates, axis);
  }

  /** Like `scatterMax`, with the least. */
  scatterMin(indices: Indices, updates: Operand, axis = 0): Tensor {
    return this.scatterExtreme('scatterMin', 'minimum', indices, updates, axis);
  }

  private scatterExtreme(
    name: string,
    op: 'maximum' | 'minimum',
    indices: Indices,
    updates: Operand,
    axis: number,
  ): Tensor {
    const cells = operandCells(name, [this, updates]).toSpliced(1, 0, indexCell(indices));
    return this.op(name, (b, values) => scatterExtreme(b, values, axis, op), cells);
  }

  /** @internal */
  protected op(name: string, build: Build<Value>, operands: readonly Cell[] = [this.cell]): Tensor {
    return new Tensor(apply(name, operands, (b, values) => [build(b, values)])[0]);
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
