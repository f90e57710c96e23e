import { divides } from '../../../ir/sizes/arithmetic.ts';
import { isFixed, type Size } from '../../../ir/sizes/polynomial.ts';
import { modulo } from '../../../ir/sizes/rounding.ts';
import { lineElements } from '../../../ir/target-spec.ts';
import { loadAt, storeAt } from '../../indexing/access.ts';
import { Index } from '../../indexing/affine.ts';
import { emitInRange, named } from '../../indexing/emit.ts';
import { forSteps, lanesAt, repeat } from '../../indexing/loops.ts';
import type { Memory, Operand } from '../../kernel/ir.ts';
import { storedAs } from '../../math/index.ts';
import type { Frame } from '../frame.ts';
import type { CpuPlan } from './cpu-plan.ts';
import { forDepth, type Slab } from './packing.ts';
import { type Offsets, type Problem } from './problem.ts';
import { heightOf } from './tile.ts';

/** Neighbouring rows that are packed together: several cache lines, of which few are then read twice. */
const groupRows = 96;

/** The rows of a tile, within one slab. */
interface TileRows {
  readonly slab: Slab;
  readonly rows: readonly Offsets[];
  /** Its place among all the tiles, and among the task's. */
  readonly number: Index;
  readonly strip: Index;
}

/** A row's element at a step of the slab. */
export type LeftReader = (at: Offsets, step: Index, row: number) => Operand;

/** Emits any copy to thread scratch that a tile needs before it reads. */
export type LeftOperand = (tile: TileRows) => LeftReader;

export function leftOperandFor(frame: Frame, plan: CpuPlan): LeftOperand {
  const { problem } = plan;
  const { left, rows, depth, window, bands } = problem;
  if (!plan.packsLeft) return inPlace(problem);
  if (!left.memory) return (depth[0].left === 1 ? alongDepth : byTile)(frame, plan);
  const isOneRun = rows.length === 1 && rows[0].left === 1 && isFixed(rows[0].length);
  return (isOneRun && window.length + bands.length === 0 ? byGroup : byTile)(frame, plan);
}

function load({ left }: Problem, at: Offsets, row: Index): Operand {
  return left.load(at.left.plus(left.offset).plus(row));
}

function scratchOf({ k }: Frame, { result }: Problem, elements: number): Memory {
  return k.memory('local', storedAs(result.dtype), elements);
}

function inPlace(problem: Problem): LeftOperand {
  return ({ rows }) =>
    (at, _, row) =>
      load(problem, at, rows[row].left);
}

/** As `[row, depth]`, for an operand that is decoded a vector of steps at a time. */
function alongDepth(frame: Frame, plan: CpuPlan): LeftOperand {
  const { k, lanes } = frame;
  const { problem, depth } = plan;
  const { length } = problem.depth[0];
  const pitch = lanes * (Math.ceil(depth.size / lanes) + 1);
  const packed = scratchOf(
    frame,
    problem,
    pitch * heightOf({ problem, rows: plan.tile.rows }) + lanes,
  );
  return ({ slab, rows }) => {
    const copy = (step: Index, count: Size): void =>
      rows.forEach((row, i) => {
        const x = load(problem, slab.start, row.left.plus(lanesAt(step, count, lanes)));
        storeAt(k, packed, lanesAt(step, lanes, lanes).plus(i * pitch), x);
      });
    const { stop } = slab.spans[0];
    const whole = named(k, stop.over(lanes));
    repeat(k, whole, (step) => copy(step, lanes));
    if (!divides(lanes, length))
      k.when(emitInRange(k, stop.modulo(lanes).minus(1), lanes), () =>
        copy(whole, modulo(length, lanes)),
      );
    return (_, step, row) => loadAt(k, packed, step.plus(row * pitch));
  };
}

/** As `[depth, row]`. */
function byTile(frame: Frame, plan: CpuPlan): LeftOperand {
  const { k, lanes } = frame;
  const { problem, depth } = plan;
  const height = heightOf({ problem, rows: plan.tile.rows });
  const packed = scratchOf(frame, problem, depth.size * height + lanes);
  return ({ slab, rows }) => {
    const width = rows.every((row, i) => row.left.constant === i) ? lanes : 1;
    forDepth(k, depth, slab, 1, (at, step) => {
      for (let first = 0; first < rows.length; first += width) {
        const lane = Index.lane(Math.min(width, rows.length - first), width);
        const x = load(problem, at, rows[first].left.plus(lane));
        // A whole vector is cheaper to store, and the next step overwrites what is too much.
        storeAt(k, packed, step.times(height).plus(first).plus(Index.lane(width, width)), x);
      }
    });
    return (_, step, row) => loadAt(k, packed, step.times(height).plus(row));
  };
}

/**
 * As `[depth, row]`, for several tiles at once. Steps that lie a multiple of 4 KiB apart crowd a few
 * sets of every cache, so a line would be gone before the next tile came for its share.
 */
function byGroup(frame: Frame, plan: CpuPlan): LeftOperand {
  const { k, lanes } = frame;
  const { problem, depth, tilesPerTask } = plan;
  const [height, { length }] = [heightOf({ problem, rows: plan.tile.rows }), problem.rows[0]];
  const tiles = Math.ceil(tilesPerTask / Math.ceil((tilesPerTask * height) / groupRows));
  const span = Math.min(tiles * height, length);
  // An odd number of lines spreads the copy over all the sets.
  const pitch = (Math.ceil(span / lineElements) | 1) * lineElements;
  const packed = scratchOf(frame, problem, depth.size * pitch);
  return ({ slab, number, strip }) => {
    const member = strip.modulo(tiles);
    // The last group starts early, so that it ends with the rows.
    const start = number
      .minus(member)
      .times(height)
      .clamped(length - span + 1);
    const top = named(k, number.times(height).minus(start));
    k.when(emitInRange(k, member, 1), () =>
      forDepth(k, depth, slab, 1, (at, step) =>
        forSteps(k, span, lanes, 4, (vector, count) => {
          const x = load(problem, at, lanesAt(vector, count, lanes).minus(top));
          storeAt(k, packed, step.times(pitch).plus(lanesAt(vector, lanes, lanes)), x);
        }),
      ),
    );
    return (_, step, row) => loadAt(k, packed, step.times(pitch).plus(top).plus(row));
  };
}
