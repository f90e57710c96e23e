import { ones, scan, type Tensor, where } from '../../tracer/index.ts';
import { isAtMost } from '../../tracer/internal.ts';
import { epsilonOf, stored } from '../operands.ts';
import {
  blocksOf,
  cutTo,
  diagonalOf,
  extendedTo,
  identityLike,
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
  const [batch, size, n] = start.columns.shape;
  // Vectors run along the last axis, which for many small matrices had better be the batch.
  const place = isAtMost(n, 16) && !isAtMost(batch, 16) ? 2 : 0;
  const [across, down] = place === 0 ? [1, 2] : [0, 1];
  const laidOut = (x: Tensor): Tensor => x.moveAxis(0, place);
  const restored = (x: Tensor): Tensor => x.moveAxis(place, 0);
  const rows = laidOut(positions(n).reshape([1, 1, n]));
  const own = laidOut(positions(size).reshape([1, size, 1]));
  const step = ({ columns, isFree }: Elimination, j: Tensor): [Elimination, Tensor] => {
    const column = columns.take(j, across).unsqueeze(across);
    const weights = where(isFree, column.abs(), -1);
    const isLighter = weights.lt(weights.max(down, { keepDims: true })).or(isFree.not());
    const pivot = where(isLighter, n, rows).min(down, { keepDims: true });
    const staysFree = isFree.and(rows.ne(pivot));
    const value = column.takeAlong(pivot, down);
    const factors = where(staysFree, column.div(where(value.eq(0), 1, value)), 0);
    const later = columns.sub(where(own.gt(j), columns.takeAlong(pivot, down), 0).mul(factors));
    return [
      { columns: where(own.eq(j).and(staysFree), factors, later), isFree: staysFree },
      pivot.reshape([batch]),
    ];
  };
  const [{ columns, isFree }, pivots] = scan(
    step,
    { columns: laidOut(start.columns), isFree: laidOut(start.isFree.unsqueeze(1)) },
    positions(size),
  );
  return {
    columns: restored(columns),
    isFree: restored(isFree).squeeze(1),
    pivots: pivots.transpose(),
  };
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
    // No factor is above 1, which makes this inverse safe to form.
    const own = rowsAt(transposed(columns), pivots);
    const solved = substitute(own, identityLike(own).broadcastTo(own.shape), undefined).matmul(
      rowsAt(rest, pivots),
    );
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
  const packed = where(
    blockOf.gt(blockOf.unsqueeze(1)),
    upper,
    rowsAt(stored(transposed(columns)), order),
  );
  return [cutTo(packed, n, n), order.slice(null, [0, n])];
}

/**
 * LU with partial pivoting: the two factors in one matrix, the rows of `a` that they multiply to, and
 * whether `a` is regular as far as rounding lets that be seen.
 */
export const lu = routine((a) => {
  const [packed, order] = inBlocks(a);
  const taken = packed
    .tril(-1)
    .mul(stored(transposed(packed)))
    .abs()
    .sum(2);
  return [
    packed,
    order,
    diagonalOf(packed)
      .abs()
      .gt(taken.mul(lostWithin * epsilonOf(a)))
      .all(1),
  ];
});
