import { range } from '../../../ir/shapes.ts';
import { minus, times } from '../../../ir/sizes/arithmetic.ts';
import { isFixed, type Size } from '../../../ir/sizes/polynomial.ts';
import { ceilDiv, floorDiv, greater, lesser, modulo } from '../../../ir/sizes/rounding.ts';
import { isCostly } from '../../../ir/traits.ts';
import { sizeOf } from '../../../ir/types.ts';
import { loadAt, storeAt } from '../../indexing/access.ts';
import { flatten, Index } from '../../indexing/affine.ts';
import { allOf, emitBelow, emitInRange } from '../../indexing/emit.ts';
import {
  forPart,
  forSteps,
  lanesAt,
  nest,
  repeat,
  splitIndex,
  taskIn,
} from '../../indexing/loops.ts';
import type { KernelBuilder } from '../../kernel/builder.ts';
import type { Kernel, Memory, Operand } from '../../kernel/ir.ts';
import { constantOf, storedAs } from '../../math/index.ts';
import type { Frame } from '../frame.ts';
import { RowWork } from '../row.ts';
import type { Lookahead, StripAhead } from './ahead.ts';
import { placeIn, shiftOf, spanOf } from './bands.ts';
import { type CpuPlan, shareTiles } from './cpu-plan.ts';
import { type LeftOperand, leftOperandFor, type LeftReader } from './left.ts';
import { forDepth, type Panel, RightOperand, type Slab } from './packing.ts';
import { withOddProduct } from './pairs.ts';
import { columnsAt, lengthsOf, type Offsets, offsetsAt, volumeOf } from './problem.ts';
import { accumulate, emitEpilogue, heightOf, rowsOfTile, spreadOf } from './tile.ts';

/** One tile's height of rows. */
interface Strip {
  /** Its place among all the strips, and among the task's. */
  readonly number: Index;
  readonly strip: Index;
  /** Where its sums are kept. */
  readonly firstRow: Index;
  /** Whether its sums are then finished. */
  readonly isLast: Operand;
  readonly ahead?: StripAhead;
}

/**
 * A task takes a block of the result. For each slab of the depth it packs the right operand, then
 * sweeps register tiles over it. Sums go to thread scratch, where the epilogue picks them up: it
 * then takes no registers from the inner loop, and its code is not repeated for each of them.
 */
export function contractOnCpu(frame: Frame, plan: CpuPlan, lookahead?: Lookahead): Kernel {
  return new CpuContraction(frame, plan).emit(lookahead);
}

class CpuContraction {
  private readonly frame: Frame;
  private readonly k: KernelBuilder;
  private readonly plan: CpuPlan;
  private readonly work: RowWork;
  private readonly width: number;
  private readonly tileRows: number;
  private readonly right: RightOperand;
  private readonly left: LeftOperand;
  /** `[tile, row, column]`, with one tile's room where a single slab finishes each. */
  private readonly sums: Memory;
  private readonly tilesPerTask: Size;
  private readonly grid: Size[];
  private readonly place: Index[];

  constructor(frame: Frame, plan: CpuPlan) {
    const { problem, tile, depth, panelsPerTask, tilesPerTask } = plan;
    const { k } = frame;
    const stored = storedAs(problem.result.dtype);
    this.frame = frame;
    this.k = k;
    this.plan = plan;
    this.work = new RowWork(frame, sizeOf(problem.result.shape));
    this.width = tile.vectors * frame.lanes;
    this.tileRows = heightOf({ problem, rows: tile.rows });
    const taskWidth = panelsPerTask * this.width;
    this.right = new RightOperand(frame, plan);
    this.left = leftOperandFor(frame, plan);
    this.sums = k.memory(
      'local',
      stored,
      (depth.count === 1 ? 1 : tilesPerTask) * this.tileRows * taskWidth,
    );
    const columnBlocks = ceilDiv(problem.columns.length, taskWidth);
    const { blocks, each } = shareTiles(
      plan,
      times(volumeOf(problem.batch), columnBlocks),
      frame.target.tuning.busyTasks,
    );
    this.tilesPerTask = each;
    this.grid = [...lengthsOf(problem.batch), blocks, columnBlocks];
    this.place = taskIn(k, this.grid);
  }

  emit(lookahead?: Lookahead): Kernel {
    const { k, tilesPerTask } = this;
    const { problem, tile, depth } = this.plan;
    const rowBlock = this.place.at(-2)!;
    const origin = offsetsAt(problem.batch, this.place.slice(0, -2));
    // Even an empty depth has sums to store.
    const slabs = greater(depth.count, 1);
    const tileRoom = times(this.tileRows, lesser(minus(slabs, 1), 1));
    repeat(k, slabs, (slabNumber) => {
      const slabPlace = splitIndex(k, slabNumber, depth.grid);
      const stops = [depth.stepsAt(slabPlace), ...lengthsOf(depth.inner)];
      const slab = {
        start: depth.start(slabPlace, origin),
        spans: stops.map((stop) => ({ start: Index.of(0), stop: Index.of(stop) })),
        isNeeded: allOf(
          k,
          lengthsOf(problem.depth).map((length) => emitBelow(k, 0, length)),
        ),
        isFirst: emitInRange(k, slabNumber, 1),
      };
      const slabAhead = lookahead?.(this.frame, this.plan, {
        grid: this.grid,
        tilesPerTask,
        slabNumber,
      });
      this.right.pack(slab, (body) => this.forPanels(body));
      forPart(k, tile.rows.count, 1, rowBlock, tilesPerTask, (tileNumber) => {
        const tilePlace = splitIndex(k, tileNumber, tile.rows.grid);
        const strip = tileNumber
          .minus(rowBlock.times(tilesPerTask))
          .within(0, minus(tilesPerTask, 1));
        const firstRow = strip.times(tileRoom);
        const isLast = emitInRange(k, slabNumber.minus(minus(slabs, 1)), 1);
        const ahead = slabAhead?.(slab.start, tileNumber);
        this.multiplyStrip(slab, tilePlace, { number: tileNumber, strip, firstRow, isLast, ahead });
        k.when(isLast, () => this.finishStrip(origin, tilePlace, firstRow));
      });
    });
    return this.frame.finish(sizeOf(this.grid));
  }

  private get columnBlock(): Index {
    return this.place.at(-1)!;
  }

  private get taskWidth(): number {
    return this.plan.panelsPerTask * this.width;
  }

  /** Unless it `readsColumns`, a body cannot tell a short vector from a whole one. */
  private forPanels(body: (panel: Panel) => void, readsColumns = true): void {
    const { problem, panelsPerTask } = this.plan;
    const { lanes } = this.frame;
    forPart(
      this.k,
      problem.columns.length,
      this.width,
      this.columnBlock,
      panelsPerTask,
      (panel, count) => {
        const place = panel
          .minus(this.columnBlock.times(panelsPerTask))
          .within(0, panelsPerTask - 1);
        if (!isFixed(count)) {
          const covered = readsColumns ? count : times(ceilDiv(count, lanes), lanes);
          return forSteps(this.k, covered, lanes, 1, (first, used) =>
            body({
              place,
              first,
              vectors: [panel.times(this.width).plus(lanesAt(first, used, lanes))],
            }),
          );
        }
        const vectors = range(0, Math.ceil(count / lanes)).map((i) =>
          panel
            .times(this.width)
            .plus(lanesAt(Index.of(i), Math.min(lanes, count - i * lanes), lanes)),
        );
        body({ place, first: Index.of(0), vectors });
      },
    );
  }

  /** The part of a slab in which some of these rows meet data. */
  private withoutPadding(slab: Slab, rows: readonly Offsets[]): Slab {
    const { problem, depth } = this.plan;
    const start = slab.start.left.plus(problem.left.offset);
    const spans = [...slab.spans];
    const conditions = [slab.isNeeded];
    for (const band of problem.bands) {
      const spread = spreadOf(band, rows);
      const shifts = depth.axes.map((axis) => shiftOf(band, axis.left));
      const moving = [...shifts.keys()].filter((axis) => shifts[axis] > 0);
      if (moving.length === 1) {
        const [axis] = moving;
        spans[axis] = spanOf(band, start, spread, shifts[axis], spans[axis].stop);
      } else if (moving.length === 0) {
        const place = placeIn(band, start).plus(spread - band.first);
        conditions.push(emitInRange(this.k, place, band.length + spread));
      }
    }
    return { ...slab, spans, isNeeded: allOf(this.k, conditions) };
  }

  /** One tile's rows, across all the task's panels. */
  private multiplyStrip(slab: Slab, tilePlace: readonly Index[], strip: Strip): void {
    const { problem, tile } = this.plan;
    const { along, step } = tile.rows;
    const start = tile.rows.start(tilePlace, slab.start);
    const withSteps = (steps: number, inside?: (step: number) => Index) => (): void => {
      const rows = rowsOfTile(problem, tile.rows, steps, inside);
      const part = this.withoutPadding({ ...slab, start }, rowsOfTile(problem, tile.rows, steps));
      const left = this.left({ ...strip, slab: part, rows });
      this.forPanels(
        (panel) => this.multiplyTile(part, rows, left, panel, strip),
        !this.plan.packs,
      );
    };
    const rest = modulo(along.length, step);
    // A last tile of unknown height takes the next of a few heights, and repeats its last row.
    const withRest =
      ([height, ...taller]: readonly number[], certain = 1) =>
      (): void => {
        const own = withSteps(height, (row) =>
          Index.of(row < certain ? row : lesser(row, minus(rest, 1))),
        );
        if (taller.length === 0) return own();
        this.k.when(emitBelow(this.k, height, rest), withRest(taller, height + 1), own);
      };
    const heights = [...new Set([1, 2, 3].map((third) => Math.ceil((third * (step - 1)) / 3)))];
    const last = isFixed(rest) ? withSteps(rest) : withRest(heights);
    this.k.when(
      emitInRange(this.k, tilePlace.at(-1)!, floorDiv(along.length, step)),
      withSteps(step),
      last,
    );
  }

  private multiplyTile(
    slab: Slab,
    rows: readonly Offsets[],
    left: LeftReader,
    panel: Panel,
    { strip, firstRow, isLast, ahead }: Strip,
  ): void {
    const { k } = this;
    const { lanes } = this.frame;
    const { result, unpaired } = this.plan.problem;
    const fetch = ahead?.({ start: slab.start, rows, panel, strip, isLast });
    const zero = k.splat(constantOf(result.dtype, 0), lanes);
    const sums = rows.map(() => panel.vectors.map(() => k.variable(zero)));
    const multiply = (at: Offsets, step: Index): void => {
      const right = panel.vectors.map((_, i) => this.right.read(at, step, panel, i));
      accumulate(k, sums, (row) => left(at, step, row), right, unpaired !== undefined);
    };
    forDepth(k, this.plan.depth, slab, 1, multiply, fetch);

    const save = (combine: (sum: Operand, at: Index) => Operand) => (): void => {
      for (const [row, line] of sums.entries()) {
        for (const [i, sum] of line.entries()) {
          const column = panel.place
            .times(this.width)
            .plus(lanesAt(panel.first.plus(i), lanes, lanes));
          const at = firstRow.plus(row).times(this.taskWidth).plus(column);
          storeAt(k, this.sums, at, combine(sum, at));
        }
      }
    };
    k.when(
      slab.isFirst,
      save((sum) => sum),
      save((sum, at) => k.add(sum, loadAt(k, this.sums, at))),
    );
  }

  private finishStrip(origin: Offsets, tilePlace: readonly Index[], firstRow: Index): void {
    const { k, frame, taskWidth } = this;
    const { problem, tile } = this.plan;
    const { axes, inner, step } = tile.rows;
    const start = tile.rows.start(tilePlace, origin);
    const forRows = (body: (indices: Index[]) => void): void =>
      nest(k, [tile.rows.stepsAt(tilePlace), ...lengthsOf(inner)], body);
    const forColumns = (body: (columns: Index) => void, abreast: number): void =>
      forPart(
        k,
        problem.columns.length,
        frame.lanes,
        this.columnBlock,
        taskWidth / frame.lanes,
        (vector, count) => body(lanesAt(vector, count, frame.lanes)),
        abreast,
      );
    const finish = (indices: Index[], columns: Index): void => {
      const row = firstRow.plus(
        flatten(indices, lengthsOf(axes).with(0, step)).times(volumeOf(problem.window)),
      );
      const within = columns.minus(this.columnBlock.times(taskWidth)).within(0, taskWidth - 1);
      const at = columnsAt(problem, columns, offsetsAt(axes, indices, start));
      emitEpilogue(frame, this.work, problem, at, (place) =>
        withOddProduct(
          k,
          problem,
          at,
          loadAt(k, this.sums, row.plus(place).times(taskWidth).plus(within)),
        ),
      );
    };
    // Either way, the inner loop writes along the result's cache lines.
    if (axes.at(-1)!.result === 1 && problem.columns.result !== 1)
      return forColumns((columns) => forRows((indices) => finish(indices, columns)), 1);
    const abreast = frame.body.nodes.some(isCostly) ? 2 : 1;
    forRows((indices) => forColumns((columns) => finish(indices, columns), abreast));
  }
}
