import { range } from '../../../ir/shapes.ts';
import { divides, times } from '../../../ir/sizes/arithmetic.ts';
import { typical } from '../../../ir/sizes/axes.ts';
import { isFixed, type Size } from '../../../ir/sizes/polynomial.ts';
import { ceilDiv, oneIfBelow } from '../../../ir/sizes/rounding.ts';
import type { GpuTarget } from '../../../ir/target.ts';
import { sizeOf } from '../../../ir/types.ts';
import { powerOfTwoUpTo } from '../workgroup.ts';
import { type Problem, volumeOf } from './problem.ts';
import { type Blocks, heightOf, rowBlocksUpTo } from './tile.ts';

/** The rows and columns whose sums one invocation keeps in registers. */
export interface Tiling {
  readonly problem: Problem;
  readonly rows: Blocks;
  readonly columns: number;
}

/** How a workgroup's invocations work together. */
export type GpuPlan = Tiling &
  (
    | { readonly kind: 'direct'; readonly workgroupSize: number }
    /** A square of `side` × `side` tiles, whose operands pass through workgroup memory. */
    | { readonly kind: 'staged'; readonly side: number; readonly unroll: number }
    /** `tiles` tiles, each with its depth shared between `slices` invocations. */
    | {
        readonly kind: 'sliced';
        readonly tiles: number;
        readonly slices: number;
        readonly unroll: number;
      }
  );

/** With no more tiles than this, most of a GPU would stand idle. */
const fewTiles = 2048;
/** With no more rows than this, reading the right operand is all the work. */
const fewRows = 8;

/** Plans worth timing. The first is the one to use without timing. */
export function plansForGpu(problem: Problem, target: GpuTarget): GpuPlan[] {
  const plans = target.hardware ? hardwarePlans(problem, target) : softwarePlans(problem);
  const fitting = plans.filter(
    (plan) =>
      workgroupSizeOf(plan) <= target.maxWorkgroupSize &&
      4 * sharedElements(plan) <= target.maxWorkgroupBytes,
  );
  const keyOf = ({ problem: _, rows, ...rest }: GpuPlan): string =>
    JSON.stringify([rows.grid, rows.step, rest]);
  const keys = fitting.map(keyOf);
  return fitting.filter((_, at) => keys.indexOf(keys[at]) === at);
}

/** Where a call may have few rows or many, as in generation: the plan for few, and 1 where it applies. */
export function planForFewRows(
  problem: Problem,
  target: GpuTarget,
): { plan: GpuPlan; applies: Size } | undefined {
  const rows = volumeOf([...problem.rows, ...problem.window]);
  const hasFixedWeights = isFixed(volumeOf([...problem.depth, problem.columns]));
  const applies = oneIfBelow(rows, fewRows + 1);
  if (!target.hardware || !hasFixedWeights || isFixed(applies)) return undefined;
  const tiling = tilingUpTo(problem, 1, 4);
  return { plan: sliced(tiling, columnTiles(tiling), target), applies };
}

/** Whether neighbours should take neighbouring rounds of the depth, and not neighbouring tiles. */
export function readsAlongDepth({ depth, columns, right }: Problem): boolean {
  return depth.at(-1)!.right === 1 && columns.right !== 1 && !right.quantised;
}

export function workgroupSizeOf(plan: GpuPlan): number {
  if (plan.kind === 'direct') return plan.workgroupSize;
  return plan.kind === 'staged' ? plan.side ** 2 : plan.tiles * plan.slices;
}

export function columnTiles({ problem, columns }: Tiling): number {
  return ceilDiv(problem.columns.length, columns);
}

export function tileCount(tiling: Tiling): number {
  return sizeOf([volumeOf(tiling.problem.batch), tiling.rows.count, columnTiles(tiling)]);
}

export function wholeQuads(length: number): number {
  return 4 * Math.ceil(length / 4);
}

/** Elements that one round of a staged operand takes. The spare quad spreads stores over banks. */
export function stageStride(side: number, unroll: number, width: number): number {
  return unroll * side * wholeQuads(width) + 4;
}

function sharedElements(plan: GpuPlan): number {
  if (plan.kind === 'direct') return 0;
  if (plan.kind === 'sliced') return workgroupSizeOf(plan) * heightOf(plan) * plan.columns;
  const { side, unroll, columns } = plan;
  return side * (stageStride(side, unroll, heightOf(plan)) + stageStride(side, unroll, columns));
}

/** Loads are slow there and workgroup memory no faster, so tiles are large and work alone. */
function softwarePlans(problem: Problem): GpuPlan[] {
  // The largest tile takes most of a second to compile, which only much work repays.
  const work = typical(times(sizeOf(problem.result.shape), volumeOf(problem.depth)), 32);
  const side = work >= 2 ** 28 ? 16 : 8;
  const limits = [
    [side, side],
    [8, 8],
    [8, 16],
    [16, 8],
    [16, 16],
    [4, 4],
  ];
  return limits.map(([height, width]) => direct(tilingUpTo(problem, height, width), 16));
}

function hardwarePlans(problem: Problem, target: GpuTarget): GpuPlan[] {
  const [small, tall, large] = [
    [4, 4],
    [8, 4],
    [8, 8],
  ].map(([height, width]) => tilingUpTo(problem, height, width));
  const depth = typical(volumeOf(problem.depth));
  const tiles = typical(tileCount(small));
  const slicings =
    depth >= 64 ? [tiles, 4 * tiles, tiles / 4].map((count) => sliced(small, count, target)) : [];
  const stagings = depth >= 16 ? [small, tall, large].flatMap(staged) : [];
  const alone = [direct(small, 64), direct(tall, 64), direct(large, 32)];
  return tiles <= fewTiles
    ? [...slicings, ...stagings, ...alone]
    : [...stagings, ...alone, ...slicings];
}

function direct(tiling: Tiling, workgroupSize: number): GpuPlan {
  return { ...tiling, kind: 'direct', workgroupSize };
}

/** With as many slices as make `count` tiles fill the GPU, if each still has a few rounds. */
function sliced(tiling: Tiling, count: number, target: GpuTarget): GpuPlan {
  const { problem, columns } = tiling;
  // A round takes a whole word of codes, so that no word or scale is loaded twice.
  const unroll = unrollOf(problem, 32 / (problem.right.quantised?.attrs.bits ?? 8));
  const rounds = typical(volumeOf(problem.depth)) / unroll;
  const fitting = target.maxWorkgroupBytes / (4 * heightOf(tiling) * columns);
  const size = powerOfTwoUpTo(Math.min(256, target.maxWorkgroupSize, fitting));
  // Neighbours along the columns must use up the sectors that they fetch.
  const leastTiles = Math.min(readsAlongDepth(problem) ? 1 : 4, powerOfTwoUpTo(count));
  const wanted = Math.max(8, (2 * target.tuning.busyTasks) / count);
  const slices = powerOfTwoUpTo(Math.min(wanted, rounds / 2, size / leastTiles));
  const tiles = Math.max(leastTiles, Math.min(size, 64) / slices);
  return { ...tiling, kind: 'sliced', tiles, slices, unroll };
}

/** The most steps to a round that leave little of the innermost depth over. */
function unrollOf(problem: Problem, most: number): number {
  const { length } = problem.depth.at(-1)!;
  const left = isFixed(length) || divides(most, length) ? typical(length) % most : most - 1;
  return 16 * left <= typical(length) ? most : unrollOf(problem, most / 2);
}

/** The squares that the tiles fill. */
function staged(tiling: Tiling): GpuPlan[] {
  const shortest = Math.min(typical(tiling.rows.count), typical(columnTiles(tiling)));
  return [8, 16]
    .filter((side) => side <= shortest)
    .map((side) => {
      const most = side === 8 && heightOf(tiling) + tiling.columns <= 12 ? 4 : 2;
      return { ...tiling, kind: 'staged', side, unroll: unrollOf(tiling.problem, most) };
    });
}

/** The tile within these limits that wastes least on loads and on overlap at the edges. */
function tilingUpTo(problem: Problem, height: number, width: number): Tiling {
  const { length } = problem.columns;
  const widths = range(1, (isFixed(length) ? Math.min(length, width) : width) + 1).filter(
    (columns) => !divides(4, length) || columns % 4 === 0,
  );
  const tilings = rowBlocksUpTo(problem, height).flatMap((rows) =>
    widths.map((columns) => ({ problem, rows, columns })),
  );
  const costs = tilings.map(
    (tiling) =>
      Math.ceil(typical(tileCount(tiling)) / 32) *
      (heightOf(tiling) * tiling.columns + 8 * (heightOf(tiling) + tiling.columns)),
  );
  return tilings[costs.indexOf(Math.min(...costs))];
}
