import { ones, scan, type Tensor, where } from '../../tracer/index.ts';
import { epsilonOf } from '../operands.ts';
import {
  blocksOf,
  cutTo,
  diagonalOf,
  extendedTo,
  positions,
  rowsAt,
  transposed,
} from './matrices.ts';
import { routine } from './routine.ts';
import { substitute } from './triangular.ts';

const blockSize = 64;
/** A pivot is lost if it is within so many roundings of the terms that were taken from it. */
const lostWithin = 8;

interface Elimination {
  /** The columns of a panel, as rows. */
  readonly columns: Tensor;
  /** `[batch, n]`: the rows that have not been pivots. No row is moved until the end. */
  readonly isFree: Tensor;
}

/** Eliminates within a panel, and gives each column's pivot row, as `[batch, size]`. */
function eliminate(start: Elimination): Elimination & { pivots: Tensor } {
  const [, size, n] = start.columns.shape;
  const [rows, own] = [positions(n), positions(size).unsqueeze(1)];
  const step = ({ columns, isFree }: Elimination, j: Tensor): [Elimination, Tensor] => {
    const column = columns.take(j, 1);
    const pivot = where(isFree, column.abs(), -1).argMax(1, { keepDims: true });
    const staysFree = isFree.and(rows.ne(pivot));
    const value = column.takeAlong(pivot, 1);
    const factors = where(staysFree, column.div(where(value.eq(0), 1, value)), 0).unsqueeze(1);
    const later = columns.sub(
      where(own.gt(j), columns.takeAlong(pivot.unsqueeze(2), 2), 0).mul(factors),
    );
    return [
      { columns: where(own.eq(j).and(staysFree.unsqueeze(1)), factors, later), isFree: staysFree },
      pivot.squeeze(1),
    ];
  };
  const [end, pivots] = scan(step, start, positions(size));
  return { ...end, pivots: pivots.transpose() };
}

function inBlocks(a: Tensor): [packed: Tensor, order: Tensor] {
  const [batch, n] = a.shape;
  const { count, size, length } = blocksOf(n, blockSize);
  const all = ones([batch, length], 'bool');
  if (count === 1) {
    const { columns, pivots } = eliminate({ columns: transposed(a), isFree: all });
    return [rowsAt(transposed(columns), pivots), pivots];
  }
  const blockOf = positions(length).floorDiv(size);
  const step = ([rest, wasFree]: Tensor[], k: Tensor): [Tensor[], Tensor[]] => {
    const panel = transposed(rest.reshape([batch, length, count, size]).take(k, 2));
    const { columns, isFree, pivots } = eliminate({ columns: panel, isFree: wasFree });
    const solved = substitute(rowsAt(transposed(columns), pivots), rowsAt(rest, pivots), undefined);
    const upper = where(blockOf.gt(k), solved, 0);
    const lower = transposed(where(isFree.unsqueeze(1), columns, 0));
    return [
      [rest.sub(lower.matmul(upper)), isFree],
      [columns, upper, pivots],
    ];
  };
  const [, stacks] = scan(step, [extendedTo(a, length), all], positions(count));
  const [columns, upper, order] = stacks.map((x) =>
    x.moveAxis(0, 1).reshape([batch, length, ...x.shape.slice(3)]),
  );
  const packed = where(blockOf.gt(blockOf.unsqueeze(1)), upper, rowsAt(transposed(columns), order));
  return [cutTo(packed, n, n), order.slice(null, [0, n])];
}

/**
 * LU with partial pivoting: the two factors in one matrix, the rows of `a` that they multiply to, and
 * whether `a` is regular as far as rounding lets that be seen.
 */
export const lu = routine((a) => {
  const [packed, order] = inBlocks(a);
  const taken = packed.tril(-1).mul(transposed(packed)).abs().sum(2);
  return [
    packed,
    order,
    diagonalOf(packed)
      .abs()
      .gt(taken.mul(lostWithin * epsilonOf(a)))
      .all(1),
  ];
});
