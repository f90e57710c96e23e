import { range } from '../../../ir/shapes.ts';
import { times } from '../../../ir/sizes/arithmetic.ts';
import { typical } from '../../../ir/sizes/axes.ts';
import type { Size } from '../../../ir/sizes/polynomial.ts';
import { greater } from '../../../ir/sizes/rounding.ts';
import { cacheLine, lineElements } from '../../../ir/target-spec.ts';
import { sizeOf } from '../../../ir/types.ts';
import { Index } from '../../indexing/affine.ts';
import { emitIndex, emitInRange, named } from '../../indexing/emit.ts';
import { nest, repeat, splitIndex } from '../../indexing/loops.ts';
import type { KernelBuilder } from '../../kernel/builder.ts';
import type { Operand } from '../../kernel/ir.ts';
import type { Frame } from '../frame.ts';
import type { CpuPlan } from './cpu-plan.ts';
import { fetchPeriod, type Panel } from './packing.ts';
import { columnsAt, type Factor, type Offsets, offsetsAt, volumeOf } from './problem.ts';

// Large arrays come from memory, and packing or an epilogue would wait for each line. So tiles ask for
// those lines while they multiply: a few at a time, as a burst would stall them too.

/** An array of fewer elements is likely to be in a cache. */
const leastElements = 2 ** 17;
/** The same for what was often just touched: rows, results, and the panels of a loop or a small model. */
const leastStreamed = 4 * leastElements;

/** An operand that fewer tiles share leaves them no time to spare, and the processor fetches it well enough. */
const leastSharing = 3;

/** The first tiles of a task share out the next block. */
const fetchingTiles = 16;

/** Part of an operand, as runs of neighbouring elements. */
interface Patch {
  readonly side: 'left' | 'right';
  readonly runs: number;
  readonly stride: number;
  readonly length: number;
}

/** Where a thread is among a kernel's tasks. */
interface Progress {
  readonly grid: readonly Size[];
  readonly tilesPerTask: Size;
  readonly slabNumber: Index;
}

interface TileAtHand {
  readonly start: Offsets;
  readonly rows: readonly Offsets[];
  readonly panel: Panel;
  readonly strip: Index;
  readonly isLast: Operand;
}

/** Emits a tile's first requests. Any function that it gives is for every `fetchPeriod`th step. */
export type StripAhead = (tile: TileAtHand) => ((step: Index) => void) | undefined;

export type Lookahead = typeof lookAhead;

/** Called once for each slab; its result once for each strip; and that one's for each tile. */
export function lookAhead(
  { k, lanes }: Frame,
  plan: CpuPlan,
  progress: Progress,
): (slabStart: Offsets, tileNumber: Index) => StripAhead {
  const { problem, panelsPerTask, tile } = plan;
  const width = panelsPerTask * tile.vectors * lanes;
  const patches = patchesAhead(plan, width);
  const next = slabAfter(k, plan, progress, width);
  return (slabStart, tileNumber) => {
    const nextPlace = splitIndex(k, tileNumber.plus(1).clamped(tile.rows.count), tile.rows.grid);
    const nextRows = tile.rows.start(nextPlace, slabStart).left;
    return ({ start, rows, panel, strip, isLast }) => {
      const first = columnsAt(problem, panel.vectors[0].firstLane(), start).result;
      k.when(isLast, () => fetchStreams(k, plan, rows, first, panel.vectors.length * lanes));
      fetchNextRows(k, plan, rows, nextRows, panel.place);
      if (patches.length === 0) return undefined;
      const turn = strip.times(panelsPerTask).plus(panel.place);
      return (step) => patches.forEach((patch) => fetchPatch(k, plan, patch, { next, turn, step }));
    };
  };
}

/** Where the thread's next slab is likely to start, as it takes tasks in order. */
function slabAfter(
  k: KernelBuilder,
  { depth, problem, tile }: CpuPlan,
  { grid, tilesPerTask, slabNumber }: Progress,
  width: number,
): Offsets {
  const slabs = greater(depth.count, 1);
  const following = slabNumber.plus(1);
  const task = Index.register(k.task, sizeOf(grid)).plus(following.over(slabs));
  const place = splitIndex(k, named(k, task.clamped(sizeOf(grid))), grid);
  const [rowBlock, columnBlock] = place.slice(-2);
  const rows = offsetsAt(
    [...problem.batch, tile.rows.along],
    [...place.slice(0, -2), rowBlock.times(times(tilesPerTask, tile.rows.step))],
  );
  const origin = columnsAt(problem, columnBlock.times(width), rows);
  return depth.start(splitIndex(k, following.modulo(slabs), depth.grid), origin);
}

/** The operands' blocks for one slab of a task, of those that are worth fetching a slab ahead. */
function patchesAhead(plan: CpuPlan, width: number): Patch[] {
  const { problem, depth, tile, tilesPerTask } = plan;
  const { columns, batch, rows } = problem;
  const step = problem.depth.at(-1)!;
  const patches: Patch[] = [];
  const isMatrix = problem.depth.every(
    (axis, i) => axis.right === times(step.right, volumeOf(problem.depth.slice(i + 1))),
  );
  const isShared = (plan.packs || problem.panels) && tilesPerTask >= leastSharing;
  const elements = typical(volumeOf([...batch, ...problem.depth, columns]));
  if (isMatrix && isShared && elements >= (problem.panels ? leastStreamed : leastElements)) {
    if (problem.panels) {
      const [runs, length] = [Math.ceil(width / lineElements), depth.size * lineElements];
      patches.push({ side: 'right', runs, stride: problem.panels.right, length });
    } else if (columns.right === 1)
      patches.push({ side: 'right', runs: depth.size, stride: step.right, length: width });
    else if (step.right === 1)
      patches.push({ side: 'right', runs: width, stride: columns.right, length: depth.size });
  }
  const liesAcross = rows.length === 1 && rows[0].left === 1 && problem.depth.length === 1;
  if (
    liesAcross &&
    plan.panelsPerTask >= leastSharing &&
    typical(volumeOf([...batch, ...rows, step])) >= leastElements
  ) {
    const length = Math.min(tilesPerTask * tile.rows.size, typical(rows[0].length));
    patches.push({ side: 'left', runs: depth.size, stride: step.left, length });
  }
  return patches;
}

/** Asks for the share of a patch at `next` that falls to a task's `turn`th tile, at this step. */
function fetchPatch(
  k: KernelBuilder,
  { problem, depth, tilesPerTask, panelsPerTask }: CpuPlan,
  { side, runs, stride, length }: Patch,
  { next, turn, step }: { next: Offsets; turn: Index; step: Index },
): void {
  const factor: Factor = problem[side];
  const perLine = cacheLine / factor.bytes;
  const across = Math.ceil(length / perLine);
  const periods = Math.ceil(depth.size / fetchPeriod);
  const tiles = side === 'left' ? tilesPerTask : Math.min(tilesPerTask, fetchingTiles);
  const shares = periods * panelsPerTask * tiles;
  // A share is part of one run or a few whole ones, so that no line takes a division.
  const ownRuns = Math.ceil(runs / shares);
  const ownLines = Math.ceil(across / Math.max(1, Math.floor(shares / runs)));
  const parts = Math.ceil(across / ownLines);
  const share = named(k, turn.times(periods).plus(step.over(fetchPeriod)));
  k.when(emitInRange(k, share, Math.ceil(runs / ownRuns) * parts), () => {
    const firstRun = share.over(parts).times(ownRuns);
    const firstLine = share.modulo(parts).times(ownLines);
    nest(k, [ownRuns, ownLines], ([run, line]) => {
      const within = firstRun.plus(run).times(stride).plus(firstLine.plus(line).times(perLine));
      factor.prefetch(emitIndex(k, next[side].plus(factor.offset).plus(within)));
    });
  });
}

/** Asks for what the epilogue will read and write at these sums, `width` columns from `first` on. */
function fetchStreams(
  k: KernelBuilder,
  { problem }: CpuPlan,
  rows: readonly Offsets[],
  first: Index,
  width: number,
): void {
  if (problem.columns.result !== 1) return;
  for (const memory of new Set(problem.streams)) {
    if (typical(memory.length) < leastStreamed) continue;
    for (const row of rows) {
      for (const line of range(0, Math.ceil(width / lineElements)))
        k.prefetch(memory, emitIndex(k, first.plus(row.result).plus(line * lineElements)));
    }
  }
}

/** Asks for one panel's share of the rows that start at `next`, where they lie along the depth. */
function fetchNextRows(
  k: KernelBuilder,
  { problem: { left }, depth, panelsPerTask }: CpuPlan,
  rows: readonly Offsets[],
  next: Index,
  panel: Index,
): void {
  const isLarge = left.memory && typical(left.memory.length) >= leastStreamed;
  const liesAlong = depth.inner.length === 0 && depth.along.left === 1;
  if (!isLarge || !liesAlong || panelsPerTask < leastSharing) return;
  const share = Math.ceil(depth.step / lineElements / panelsPerTask);
  repeat(k, share, (line) => {
    const at = next.plus(left.offset).plus(panel.times(share).plus(line).times(lineElements));
    for (const row of rows) left.prefetch(emitIndex(k, at.plus(row.left)));
  });
}
