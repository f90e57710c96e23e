import { range } from '../../../ir/shapes.ts';
import { constantPart, divides, gcd, times } from '../../../ir/sizes/arithmetic.ts';
import { isFixed } from '../../../ir/sizes/polynomial.ts';
import { floorDiv, modulo } from '../../../ir/sizes/rounding.ts';
import { sizeOf } from '../../../ir/types.ts';
import { Index } from '../../indexing/affine.ts';
import { alignmentOf, emitInRange, named } from '../../indexing/emit.ts';
import { lanesAt, repeat, splitIndex } from '../../indexing/loops.ts';
import { type KernelBuilder, literal } from '../../kernel/builder.ts';
import type { Operand, Register } from '../../kernel/ir.ts';
import { constantOf } from '../../math/index.ts';
import type { Frame } from '../frame.ts';
import { RowWork } from '../row.ts';
import type { Tiling } from './gpu-plan.ts';
import { type Factor, lengthsOf, type Offsets, offsetsAt, volumeOf } from './problem.ts';
import { accumulate, emitEpilogue, rowsOfTile } from './tile.ts';

/** An operand's elements for some steps of the depth: by step, then by row or by column. */
export type Panel = readonly (readonly Operand[])[];

/**
 * One invocation's tile of sums. A tile that would hang over an edge moves back inside, so the
 * inner loop has no bounds checks; it stores only what is new. A named axis may be shorter than a
 * tile, so there each row or column moves back on its own.
 */
export class RegisterTile {
  /** By row, then by vector of columns. */
  readonly sums: readonly (readonly Register[])[];
  readonly lanes: number;
  private readonly frame: Frame;
  private readonly tiling: Tiling;
  private readonly rowEdge: Edge;
  private readonly columnEdge: Edge;
  private readonly start: Offsets;
  private readonly rowOffsets: readonly Offsets[];

  /** `batch`, `row` and `column` are the tile's numbers along those groups of axes. */
  constructor(frame: Frame, tiling: Tiling, batch: Index, row: Index, column: Index) {
    const { k } = frame;
    const { problem, rows, columns } = tiling;
    const place = splitIndex(k, row, rows.grid);
    this.frame = frame;
    this.tiling = tiling;
    this.rowEdge = insideEdge(k, place.at(-1)!, rows.step, rows.along.length);
    this.columnEdge = insideEdge(k, column, columns, problem.columns.length);
    const origin = offsetsAt(
      [...problem.batch, problem.columns],
      [...splitIndex(k, batch, lengthsOf(problem.batch)), this.columnEdge.first],
    );
    this.start = rows.start(place, origin, this.rowEdge.first);
    this.rowOffsets = rowsOfTile(problem, rows, rows.step, this.rowEdge.inside);
    this.lanes = divides(4, problem.columns.length) ? 4 : 1;
    const zero = k.splat(constantOf(problem.result.dtype, 0), this.lanes);
    this.sums = this.rowOffsets.map(() =>
      range(0, columns / this.lanes).map(() => k.variable(zero)),
    );
  }

  /** Loads `count` steps of an operand, from the position `depth` along the innermost axis. */
  load(side: 'left' | 'right', depth: readonly Index[], count: number): Panel {
    const { problem, columns } = this.tiling;
    const across =
      side === 'left'
        ? this.rowOffsets.map((row) => row.left)
        : range(0, columns).map((column) =>
            this.columnEdge.inside(column).times(problem.columns.right),
          );
    const { offset } = problem[side];
    const base = offsetsAt(problem.depth, depth, this.start)[side].plus(offset);
    const places = range(0, count).map((step) =>
      across.map((distance) => base.plus(distance).plus(times(step, problem.depth.at(-1)![side]))),
    );
    const load = gatherer(this.frame.k, problem[side], places.flat());
    return places.map((line) => line.map(load));
  }

  multiply(left: Panel, right: Panel): void {
    const { k } = this.frame;
    for (const [step, line] of right.entries()) {
      const vectors = this.sums[0].map((_, i) =>
        k.pack(line.slice(i * this.lanes, (i + 1) * this.lanes)),
      );
      accumulate(k, this.sums, (row) => left[step][row], vectors);
    }
  }

  /** Adds `count` steps, straight from the operands. */
  advance(depth: readonly Index[], count: number): void {
    this.multiply(this.load('left', depth, count), this.load('right', depth, count));
  }

  /** Runs the rest of the kernel on the finished sums. */
  finish(): void {
    const { frame, lanes, sums } = this;
    const { k } = frame;
    const { problem, rows } = this.tiling;
    const work = new RowWork(frame, sizeOf(problem.result.shape));
    const window = volumeOf(problem.window);
    const each = (count: number, body: (i: Index) => void): void =>
      frame.target.tuning.compilesSlowly
        ? repeat(k, count, body)
        : range(0, count).forEach((i) => body(Index.of(i)));
    const finished = sums.map((line) => line.map((sum) => k.snapshot(sum)));
    each(rows.size, (row) => {
      const indices = splitIndex(k, row, lengthsOf(rows.axes).with(0, rows.step));
      const own = range(0, window).map((place) =>
        sums[0].map((_, vector) => picked(k, row, (i) => finished[i * window + place][vector])),
      );
      k.when(this.rowEdge.isNew(indices[0]), () =>
        each(sums[0].length, (vector) => {
          const at = offsetsAt(
            [...rows.axes, problem.columns],
            [...indices, lanesAt(vector, lanes, lanes)],
            this.start,
          );
          const sumAt = (place: number): Operand => picked(k, vector, (i) => own[place][i]);
          k.when(this.columnEdge.isNew(vector.times(lanes)), () =>
            emitEpilogue(frame, work, problem, at, sumAt),
          );
        }),
      );
    });
  }
}

/** One of some registers, which have no addresses, by a number that may be known only at run time. */
function picked(k: KernelBuilder, index: Index, option: (i: number) => Operand): Operand {
  return range(index.min + 1, index.max + 1).reduce(
    (earlier, i) => k.select(emitInRange(k, index, i), earlier, option(i)),
    option(index.min),
  );
}

interface Edge {
  readonly first: Index;
  /** Whether the tile before this one has not already covered this step. */
  isNew(step: Index): Operand;
  /** Where a step reads, counted from the first. */
  readonly inside: (step: number) => Index;
}

function insideEdge(k: KernelBuilder, tile: Index, size: number, length: number): Edge {
  // Counting in units of the common factor keeps the start's alignment known.
  const unit = gcd(size, length);
  if (!isFixed(length)) {
    const unitAt = (step: number): Index => tile.times(size / unit).plus(Math.floor(step / unit));
    const [first, units] = [tile.times(size), floorDiv(length, unit)];
    return {
      first,
      isNew: (step) => emitInRange(k, tile.times(size / unit).plus(step.over(unit)), units),
      inside: (step) =>
        unitAt(step)
          .clamped(units)
          .times(unit)
          .plus(step % unit)
          .minus(first),
    };
  }
  const overlap = Math.ceil(length / size) * size - length;
  return {
    inside: Index.of,
    first: named(k, tile.times(size / unit).clamped((length - size) / unit + 1)).times(unit),
    isNew: (step) =>
      step.min >= overlap
        ? literal('bool', 1)
        : emitInRange(
            k,
            tile
              .times(size)
              .plus(size - 1)
              .minus(step),
            length,
          ),
  };
}

/** Loads the elements at `places`, four at a time wherever that is aligned and useful. */
function gatherer(
  k: KernelBuilder,
  { memory, load }: Factor,
  places: readonly Index[],
): (place: Index) => Operand {
  const laneOf = (place: Index): number => modulo(constantPart(place.constant), 4);
  const quadOf = (place: Index): Index => place.minus(laneOf(place));
  const wanted = [...new Map(places.map((place) => [place.key, quadOf(place).key])).values()];
  return (place) => {
    const quad = quadOf(place);
    const isAligned = alignmentOf(quad) === 4 && divides(4, memory?.length ?? 4);
    if (!isAligned || wanted.indexOf(quad.key) === wanted.lastIndexOf(quad.key)) return load(place);
    return k.extract(load(quad.plus(Index.lane(4, 4))), laneOf(place));
  };
}
