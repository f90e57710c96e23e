// The algorithms take `[batch, rows, columns]`, and loop over blocks of one fixed shape. So a graph is
// as small for a large matrix as for one of two blocks, and zeros stand in for what is yet to be found.
import { arange, eye, full, scan, type Tensor, where } from '../../tracer/index.ts';
import { ceilDiv, emit, isFixed, minus, sizeOf, times } from '../../tracer/internal.ts';
import { asReals, misshapen } from '../operands.ts';

export const transposed = (a: Tensor): Tensor => a.moveAxis(-1, -2);
export const rowsOf = (a: Tensor): number => a.shape[a.rank - 2];
export const columnsOf = (a: Tensor): number => a.shape[a.rank - 1];
export const diagonalOf = (a: Tensor): Tensor => a.diagonal(0, -2, -1);
export const symmetrised = (a: Tensor): Tensor => a.add(transposed(a)).div(2);
export const identityLike = (a: Tensor): Tensor => eye(rowsOf(a), columnsOf(a), a.dtype);
export const positions = (length: number): Tensor => arange(length, 'i32');

export function asMatrices(name: string, given: Tensor): Tensor {
  const [a] = asReals(name, given);
  if (a.rank < 2) throw misshapen(name, 'matrices [..., rows, columns]', a);
  return a;
}

export function asSquare(name: string, given: Tensor): Tensor {
  const a = asMatrices(name, given);
  if (rowsOf(a) !== columnsOf(a)) throw misshapen(name, 'square matrices [..., n, n]', a);
  return a;
}

/** `f` on operands whose leading axes, those of the first but for its last two, are joined into one. */
export function inOneBatch(
  operands: readonly Tensor[],
  f: (...operands: Tensor[]) => Tensor[],
): Tensor[] {
  const leading = operands[0].shape.slice(0, -2);
  const joined = operands.map((x) =>
    x.reshape([sizeOf(leading), ...x.shape.slice(leading.length)]),
  );
  return f(...joined).map((x) => x.reshape([...leading, ...x.shape.slice(1)]));
}

export interface Blocks {
  readonly count: number;
  readonly size: number;
  /** What they cover together. */
  readonly length: number;
}

/** As few blocks as cover `length`. Several are each a multiple of the widest vector. */
export function blocksOf(length: number, most: number): Blocks {
  const count = ceilDiv(length, most);
  const size = !isFixed(length) ? most : count === 1 ? length : 16 * Math.ceil(length / count / 16);
  return { count, size, length: times(count, size) };
}

export function paddedTo(a: Tensor, rows: number, columns = columnsOf(a)): Tensor {
  return a.pad([
    [0, 0],
    [0, minus(rows, rowsOf(a))],
    [0, minus(columns, columnsOf(a))],
  ]);
}

/** A larger square matrix, which goes on as the identity. */
export function extendedTo(a: Tensor, length: number): Tensor {
  if (length === rowsOf(a)) return a;
  return where(
    positions(length).lt(rowsOf(a)),
    paddedTo(a, length, length),
    eye(length, length, a.dtype),
  );
}

export function cutTo(a: Tensor, rows: number, columns = columnsOf(a)): Tensor {
  return a.slice(null, [0, rows], [0, columns]);
}

export function repeated<Carry>(
  count: number,
  carry: Carry,
  step: (carry: Carry, index: Tensor) => Carry,
): Carry {
  return scan(
    (state: Carry, index: Tensor) => [step(state, index), null],
    carry,
    positions(count),
  )[0];
}

/** NaN throughout each member of the batch that is not sound. */
export function onlyIf(isSound: Tensor, x: Tensor): Tensor {
  return where(isSound.reshape(x.shape.map((length, axis) => (axis === 0 ? length : 1))), x, NaN);
}

/** For each matrix, a power of two near its largest element. Dividing by it rounds nothing, and keeps squares in range. */
export function scaleOf(a: Tensor): Tensor {
  const limit = a.dtype === 'f64' ? 1020 : 124;
  const peak = a.abs().max([1, 2], { keepDims: true });
  const exponent = where(peak.gt(0), peak, 1).log().div(Math.LN2).floor().clip(-limit, limit);
  return full([], 2, a.dtype).pow(exponent);
}

/** Whole rows, by their positions `[batch, count]` in each matrix. */
export function rowsAt(a: Tensor, order: Tensor): Tensor {
  return emit('take', [a, order], (b, operands) => b.op('gather', operands, { axis: 1, batch: 1 }));
}
