import { range } from '../../../ir/shapes.ts';
import { divides, times } from '../../../ir/sizes/arithmetic.ts';
import { typical } from '../../../ir/sizes/axes.ts';
import { isFixed } from '../../../ir/sizes/polynomial.ts';
import { ceilDiv } from '../../../ir/sizes/rounding.ts';
import type { GpuTarget } from '../../../ir/target.ts';
import { sizeOf } from '../../../ir/types.ts';
import { type Problem, volumeOf } from './problem.ts';
import { type Blocks, rowBlocksUpTo } from './tile.ts';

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
    | { readonly kind: 'sliced'; readonly tiles: number; readonly slices: number }
  );

/** With fewer tiles than this, most of a GPU would stand idle. */
const fewTiles = 2048;

/** Plans worth timing. The first is the one to use without timing. */
export function plansForGpu(problem: Problem, target: GpuTarget): GpuPlan[] {
  const plans = target.hardware ? hardwarePlans(problem) : softwarePlans(problem);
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

export function workgroupSizeOf(plan: GpuPlan): number {
  if (plan.kind === 'direct') return plan.workgroupSize;
  return plan.kind === 'staged' ? plan.side ** 2 : plan.tiles * plan.slices;
}

export function heightOf({ problem, rows }: Tiling): number {
  return rows.size * volumeOf(problem.window);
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

function hardwarePlans(problem: Problem): GpuPlan[] {
  const [small, tall, large] = [
    [4, 4],
    [8, 4],
    [8, 8],
  ].map(([height, width]) => tilingUpTo(problem, height, width));
  const depth = typical(volumeOf(problem.depth));
  const slicings = depth >= 128 ? [sliced(small, 8, 8), sliced(small, 4, 32)] : [];
  const stagings = depth >= 16 ? [small, tall, large].flatMap(staged) : [];
  const alone = [direct(small, 64), direct(tall, 64), direct(large, 32)];
  return typical(tileCount(small)) < fewTiles
    ? [...slicings, ...stagings, ...alone]
    : [...stagings, ...alone, ...slicings];
}

function direct(tiling: Tiling, workgroupSize: number): GpuPlan {
  return { ...tiling, kind: 'direct', workgroupSize };
}

function sliced(tiling: Tiling, tiles: number, slices: number): GpuPlan {
  return { ...tiling, kind: 'sliced', tiles, slices };
}

/** The squares that the tiles fill. */
function staged(tiling: Tiling): GpuPlan[] {
  const { length } = tiling.problem.depth.at(-1)!;
  const shortest = Math.min(typical(tiling.rows.count), typical(columnTiles(tiling)));
  return [8, 16]
    .filter((side) => side <= shortest)
    .map((side) => {
      const most = side === 8 && heightOf(tiling) + tiling.columns <= 12 ? 4 : 2;
      return { ...tiling, kind: 'staged', side, unroll: divides(most, length) ? most : 1 };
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
