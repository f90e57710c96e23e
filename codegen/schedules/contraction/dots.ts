import { range } from '../../../ir/shapes.ts';
import { times } from '../../../ir/sizes/arithmetic.ts';
import { isFixed } from '../../../ir/sizes/polynomial.ts';
import { floorDiv, modulo } from '../../../ir/sizes/rounding.ts';
import { cacheLine } from '../../../ir/target-spec.ts';
import type { CpuTarget } from '../../../ir/target.ts';
import { sizeOf } from '../../../ir/types.ts';
import { loadAt, storeAt } from '../../indexing/access.ts';
import { Index } from '../../indexing/affine.ts';
import { emitIndex, emitInRange } from '../../indexing/emit.ts';
import { forPart, forSteps, lanesAt, repeat, splitIndex, taskIn } from '../../indexing/loops.ts';
import { literal } from '../../kernel/builder.ts';
import type { Kernel, Operand } from '../../kernel/ir.ts';
import { sumsOfVectors } from '../../kernel/shuffles.ts';
import { Frame } from '../frame.ts';
import { RowWork } from '../row.ts';
import {
  type Factor,
  lengthsOf,
  type Offsets,
  offsetsAt,
  type Problem,
  volumeOf,
} from './problem.ts';
import { emitEpilogue } from './tile.ts';

/** How far ahead the weights are fetched, in bytes. */
const lead = 4096;

/** Whether both operands lie along the depth, as the input and the weight of a `Dense` do. */
export function suitsDots(
  { depth, columns, window, bands, result }: Problem,
  lanes: number,
): boolean {
  const [{ left, right, length }] = depth;
  const isPlain =
    depth.length === 1 && window.length + bands.length === 0 && result.dtype === 'f32';
  const isLong =
    isFixed(volumeOf([...depth, columns])) && length >= 4 * lanes && columns.length >= lanes;
  return isPlain && isLong && lanes > 1 && left === 1 && right === 1;
}

/**
 * For a few rows, which would not repay packing: vectors run along the depth, so each weight goes
 * from memory to a register once. A task takes a vector's worth of columns, a few at a time.
 */
export function contractByDots(frame: Frame, problem: Problem, target: CpuTarget): Kernel {
  const { k, lanes } = frame;
  const { batch, rows, columns } = problem;
  const tallest = target.registers >= 32 ? 4 : 3;
  const partials = k.memory('local', 'f32', tallest * lanes * lanes);
  const work = new RowWork(frame, sizeOf(problem.result.shape));
  const grid = [...lengthsOf(batch), Math.ceil(columns.length / lanes)];
  const place = taskIn(k, grid);
  const origin = offsetsAt(batch, place.slice(0, -1));
  const block = place.at(-1)!;
  const partialAt = (row: Index | number, column: Index | number): Index =>
    lanesAt(Index.of(row).times(lanes).plus(column), lanes, lanes);
  const rowAt = (row: Index): Offsets =>
    offsetsAt(rows, splitIndex(k, row, lengthsOf(rows)), origin);

  const strip = (first: Index, height: number): void => {
    const starts = range(0, height).map((row) => rowAt(first.plus(row)).left);
    // Memory is fastest as one stream, and that is all that a lone row waits for.
    const width = height === 1 ? 1 : target.registers >= 32 ? 4 : 2;
    repeat(k, lanes / width, (group) => {
      const within = range(0, width).map((i) => group.times(width).plus(i));
      const weights = within.map((column) =>
        block
          .times(lanes)
          .plus(column)
          .clamped(columns.length)
          .times(columns.right)
          .plus(origin.right),
      );
      for (const [row, line] of dotProducts(frame, problem, starts, weights).entries()) {
        line.forEach((sum, i) => storeAt(k, partials, partialAt(row, within[i]), sum));
      }
    });
    repeat(k, height, (row) => {
      const sums = sumsOfVectors(
        k,
        range(0, lanes).map((column) => loadAt(k, partials, partialAt(row, column))),
      );
      forPart(k, columns.length, lanes, block, 1, (step, count) => {
        const at = offsetsAt([columns], [lanesAt(step, count, lanes)], rowAt(first.plus(row)));
        emitEpilogue(frame, work, problem, at, () => (count === 1 ? k.extract(sums, 0) : sums));
      });
    });
  };

  const count = volumeOf(rows);
  const whole = floorDiv(count, tallest);
  repeat(k, whole, (tile) => strip(tile.times(tallest), tallest));
  for (const height of range(1, tallest)) {
    const isLeft = emitInRange(k, Index.of(modulo(count, tallest)).minus(height), 1);
    k.when(isLeft, () => strip(Index.of(times(whole, tallest)), height));
  }
  return frame.finish(sizeOf(grid));
}

/** By row and then by column, vectors whose lanes add up to the product. */
function dotProducts(
  { k, lanes }: Frame,
  { left, right, depth: [{ length }], columns }: Problem,
  rows: readonly Index[],
  weights: readonly Index[],
): Operand[][] {
  const lineSteps = cacheLine / right.bytes / lanes;
  // Each multiply-add waits for the one before it, so a lone sum is kept in several.
  const slots = rows.length * weights.length === 1 ? 4 : 1;
  const sums = rows.map(() =>
    weights.map(() => range(0, slots).map(() => k.variable(literal('f32', 0, lanes)))),
  );
  const unroll = Math.max(slots, Math.min(4, lineSteps));
  // These rows are read side by side, and the same number after them come next.
  const group = times(columns.right, weights.length);
  const ahead = isFixed(group)
    ? group * Math.ceil(lead / right.bytes / Math.max(1, Math.abs(group)))
    : 0;
  forSteps(k, length, lanes, unroll, (step, count, slot) => {
    const along = lanesAt(step, count, lanes);
    const isUsed = emitInRange(k, Index.lane(lanes, lanes), count);
    const read = (factor: Factor, start: Index): Operand =>
      k.select(isUsed, k.splat(factor.load(start.plus(factor.offset).plus(along)), lanes), 0);
    const inputs = rows.map((start) => read(left, start));
    for (const [column, start] of weights.entries()) {
      if (slot % lineSteps === 0 && k.target.canPrefetch)
        right.prefetch(emitIndex(k, start.plus(right.offset).plus(step.times(lanes)).plus(ahead)));
      const weight = read(right, start);
      inputs.forEach((input, row) => {
        const sum = sums[row][column][slot % slots];
        k.assign(sum, k.op('multiplyAdd', input, weight, sum));
      });
    }
  });
  return sums.map((line) =>
    line.map((parts) => parts.reduce<Operand>((x, y) => k.add(x, y), literal('f32', 0, lanes))),
  );
}
