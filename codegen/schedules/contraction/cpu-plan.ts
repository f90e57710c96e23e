import { range } from '../../../ir/shapes.ts';
import { gcd, times } from '../../../ir/sizes/arithmetic.ts';
import { typical } from '../../../ir/sizes/axes.ts';
import { isFixed, type Size } from '../../../ir/sizes/polynomial.ts';
import { ceilDiv, greater } from '../../../ir/sizes/rounding.ts';
import { lineElements, setElements } from '../../../ir/target-spec.ts';
import type { CpuTarget } from '../../../ir/target.ts';
import { type Cut, cutAxes } from '../../../ir/tiling.ts';
import { shareLeft, shiftOf } from './bands.ts';
import {
  acrossImages,
  alongPixels,
  lengthsOf,
  type Problem,
  sampled,
  transposed,
  volumeOf,
} from './problem.ts';
import { Blocks, heightOf, rowBlocksUpTo, rowsOfTile, spreadOf, type Tile } from './tile.ts';

/** How a contraction is blocked for registers, caches and threads. */
export interface CpuPlan {
  readonly problem: Problem;
  readonly tile: Tile;
  readonly depth: Blocks;
  /** Whether a task first copies its block of the right operand into contiguous panels. */
  readonly packs: boolean;
  /** Whether it also copies a tile's part of the left operand, which its panels then share. */
  readonly packsLeft: boolean;
  /** The most, where the number of tiles follows named axes. */
  readonly tilesPerTask: number;
  /** A panel is as wide as a tile. */
  readonly panelsPerTask: number;
  /** Estimated, on each thread. */
  readonly cycles: number;
}

/** Elements that a task's panels may take, and likewise its sums: a part of any recent L2 cache. */
const cacheElements = 64 * 1024;

/** What one set of an L1 cache holds, about. */
const setLines = 8;
const shortSlab = 64;

/** Enough to repay packing, and few enough that a long call has tasks to even out between threads. */
const maxNamedTiles = 128;

/**
 * Picks the plan that a simple model of a core finds fastest, with named axes near `length`. The
 * problems are all the same sums.
 */
export function planForCpu(
  problems: readonly Problem[],
  target: CpuTarget,
  lanes: number,
  length: number,
): CpuPlan {
  const ways = problems.flatMap((problem) => [
    problem,
    transposed(problem),
    acrossImages(problem),
    alongPixels(problem),
  ]);
  return cheapest(
    ways.flatMap((way) => (way ? plansOneWay(way, sampled(way, length), target, lanes) : [])),
  );
}

/** How many blocks the tiles of rows make, beside `others` tasks for each, and the tiles in one. */
export function shareTiles(
  { tile, tilesPerTask }: CpuPlan,
  others: Size,
  threads: number,
): { blocks: Size; each: Size } {
  const { count } = tile.rows;
  if (isFixed(count)) return { blocks: Math.ceil(count / tilesPerTask), each: tilesPerTask };
  // Every thread then gets the same number of tasks.
  const multiple = typical(others) >= 4 * threads ? 1 : threads / gcd(threads, others);
  const blocks = times(ceilDiv(count, multiple * tilesPerTask), multiple);
  return { blocks, each: ceilDiv(count, greater(blocks, 1)) };
}

function cheapest<T extends { readonly cycles: number }>(candidates: readonly T[]): T {
  return candidates.reduce((best, next) => (next.cycles < best.cycles ? next : best));
}

function plansOneWay(
  given: Problem,
  problem: Problem,
  target: CpuTarget,
  lanes: number,
): CpuPlan[] {
  const tile = chooseTile(given, problem, target, lanes);
  const usual = planBlocks(given, problem, target, lanes, tile, false);
  return usual.packs &&
    problem.right.memory &&
    spreadsOverSets(problem) &&
    isFixed(given.columns.length)
    ? [usual, planBlocks(given, problem, target, lanes, tile, true)]
    : [usual];
}

/** Whether the L1 cache can hold a short slab of the right operand where it lies. */
function spreadsOverSets({ columns, depth }: Problem): boolean {
  return columns.right === 1 && depth.at(-1)!.right % (setElements / 8) !== 0;
}

/** Where few tiles share the right operand, short slabs read `inPlace` cost less than packing. */
function planBlocks(
  given: Problem,
  problem: Problem,
  target: CpuTarget,
  lanes: number,
  tile: Tile & { cycles: number },
  inPlace: boolean,
): CpuPlan {
  const { columns } = problem;
  const innermost = problem.depth.at(-1)!;
  const width = tile.vectors * lanes;
  const panels = Math.ceil(columns.length / width);
  // The last panel of named columns goes a vector at a time.
  const raggedness = isFixed(given.columns.length) || tile.vectors === 1 ? 1 : 1 + 1 / panels;
  const tileRows = heightOf({ problem, rows: tile.rows });
  const steps = volumeOf(problem.depth);
  const cut = slabsOf(given, inPlace ? shortSlab : slabLimit(problem, tile, lanes));
  const depth = new Blocks(problem.depth, cut);
  const blocks = {
    problem: given,
    tile: { ...tile, rows: new Blocks(given.rows, tile.rows.cut) },
    depth: new Blocks(given.depth, cut),
  };
  const isContiguous = columns.right === 1 || columns.length === 1;
  const isCompact =
    Math.abs(innermost.right) <= 2 * width || depth.size * Math.abs(innermost.right) <= 8192;
  const packs =
    !isContiguous ||
    !isFixed(given.columns.length) ||
    (!problem.right.memory && repaysPacking(tile)) ||
    (!isCompact && !inPlace && repaysPacking(tile));

  const loopCycles = (steps / innermost.length) * (problem.bands.length > 0 ? 30 : 10);
  const sumCycles = (tile.cycles * steps) / (tile.rows.count * panels) + loopCycles;
  const scatterCycles = (2.5 + 1.5 * Math.max(1, problem.streams.length)) * lanes;
  const storeCycles = tileRows * tile.vectors * (columns.result === 1 ? 2 : scatterCycles);
  const slabCycles = inPlace ? (depth.count - 1) * (2 * tileRows * tile.vectors + 10) : 0;
  const tileCycles = shareOfSteps(problem, tile) * sumCycles + slabCycles + storeCycles;
  const fetchCycles = inPlace || problem.panels ? steps * tile.vectors : 0;
  const packCycles = !packs
    ? fetchCycles
    : steps * (isContiguous ? 2 * tile.vectors : Math.min(width, columns.length));
  const streamCycles =
    steps *
    (problem.left.memory ? 1 : 4) *
    (Math.abs(innermost.left) >= lineElements ? 6 : tileRows / 8);
  const sharesSets = liesAcross(problem) && innermost.left % (setElements / 4) === 0;
  // Such lines do not stay in a cache for the next task, which fetches those at its edge again.
  const startCycles = 1000 + (sharesSets ? 10 * steps : 0);
  // Processors with bf16 have larger caches, and a left operand that is rounded should serve many panels.
  const room = problem.unpaired ? 2 * cacheElements : cacheElements;
  const maxPanels = Math.max(1, Math.floor(room / (depth.size * width)));

  const plans = shares(panels, maxPanels).flatMap((panelsPerTask) => {
    const packsLeft = !problem.left.memory || (liesAcross(problem) && panelsPerTask > 2);
    const eachTile = raggedness * tileCycles * (sharesSets && !packsLeft ? 1.5 : 1);
    const maxTiles =
      blocks.depth.count === 1
        ? Infinity
        : Math.ceil((2 * cacheElements) / (tileRows * width * panelsPerTask));
    return shares(tile.rows.count, maxTiles).map((tilesPerTask) => {
      const tasks =
        volumeOf(problem.batch) *
        Math.ceil(panels / panelsPerTask) *
        Math.ceil(tile.rows.count / tilesPerTask);
      const task =
        panelsPerTask * (packCycles + tilesPerTask * eachTile) +
        tilesPerTask * streamCycles +
        startCycles;
      // The small extra term prefers more tasks, with which threads even out their own pace.
      const cycles = task * (Math.ceil(tasks / target.threads) + (target.threads > 1 ? 0.1 : 0));
      const most = isFixed(blocks.tile.rows.count)
        ? tilesPerTask
        : Math.min(maxTiles, maxNamedTiles);
      return { ...blocks, packs, packsLeft, tilesPerTask: most, panelsPerTask, cycles };
    });
  });
  return cheapest(plans);
}

/** Slabs of weights that are decoded along the depth start where vectors and quantised blocks do. */
function slabsOf(problem: Problem, limit: number): Cut {
  const cut = cutAxes(lengthsOf(problem.depth), limit);
  if (!decodesAlongDepth(problem) && !problem.unpaired) return cut;
  if (!isFixed(problem.depth[0].length)) return { axis: 0, step: 32 * Math.ceil(limit / 32) };
  const slabs = Math.ceil(problem.depth[0].length / limit);
  return { axis: 0, step: 32 * Math.ceil(problem.depth[0].length / slabs / 32) };
}

export function decodesAlongDepth({ right, depth, columns }: Problem): boolean {
  return (
    !right.memory &&
    depth.length === 1 &&
    depth[0].right === 1 &&
    isFixed(volumeOf([...depth, columns])) &&
    depth[0].length > 0
  );
}

/** Whether each step of the depth takes the left operand from a cache line of its own. */
function liesAcross({ depth }: Problem): boolean {
  return Math.abs(depth.at(-1)!.left) > 64;
}

function repaysPacking({ rows }: Tile): boolean {
  return rows.count > 2;
}

/** The most steps of the depth that a tile takes at a time. */
function slabLimit(problem: Problem, tile: Tile, lanes: number): number {
  const width = tile.vectors * lanes;
  const { depth, columns } = problem;
  const isWide = columns.right === 1 && Math.abs(depth.at(-1)!.right) > 8 * width;
  const isLarge = volumeOf(depth) * columns.length > cacheElements;
  // A large operand that is read in place is read along a few of its rows, which hardware prefetches.
  if (isWide && isLarge && !repaysPacking(tile)) return 8;
  // Each step across takes a line, often of the same few sets. Wider vectors come with larger caches.
  return liesAcross(problem) ? (lanes < 16 ? 128 : 256) : 512;
}

/** Of the depth, once taps on padding are left out. Each band is charged a little for its bounds. */
function shareOfSteps(problem: Problem, { rows }: Tile): number {
  return problem.bands.reduce((share, band) => {
    const along = problem.depth.find((axis) => shiftOf(band, axis.left) > 0);
    const spread = spreadOf(band, rowsOfTile(problem, rows, rows.step));
    const left = along ? shareLeft(band, spread, along.length, shiftOf(band, along.left)) : 1;
    return share * (left + 0.03);
  }, 1);
}

/** Sizes of at most `limit` that share out `total` about evenly. */
function shares(total: number, limit: number): number[] {
  const fewest = Math.max(1, Math.ceil(total / limit));
  const counts = [
    ...range(fewest, fewest + 8),
    ...range(1, 8).map((doubling) => fewest << doubling),
  ];
  return [...new Set(counts.map((count) => Math.ceil(total / count)))];
}

/** The tile, with the cycles that one step of the depth takes over the whole result. */
function chooseTile(
  given: Problem,
  problem: Problem,
  target: CpuTarget,
  lanes: number,
): Tile & { cycles: number } {
  const window = volumeOf(problem.window);
  const allVectors = Math.ceil(problem.columns.length / lanes);
  // V8 loads every row's scalar before it multiplies any; a C compiler takes them one at a time.
  const fits = (rows: number, vectors: number): boolean =>
    (rows + 1) * vectors + (target.language === 'wasm' ? rows - 1 : 1) <= target.registers;
  // Two multiply-adds and two loads issue in a cycle, and a sum is ready four cycles later.
  const stepCycles = (rows: number, vectors: number): number =>
    rows * vectors === 0
      ? 0
      : Math.max((rows * vectors) / 2, (rows + vectors) / 2, 4) + (rows + 2 * vectors) / 16 + 0.25;

  // Low tiles waste little on a remainder, but then wait for the right operand to come from L2.
  const fetchCycles = (3 * allVectors * lanes) / lineElements;
  const tiles = range(1, Math.min(allVectors, 8) + 1).flatMap((vectors) =>
    rowBlocksUpTo(given, target.registers)
      .map(({ cut }) => new Blocks(problem.rows, cut))
      .filter((rows) => fits(rows.size * window, vectors) || rows.size * vectors === 1)
      .filter((rows) => rows.along.left % setElements !== 0 || rows.step <= setLines)
      .map((rows) => {
        const inner = volumeOf(rows.inner) * window;
        const strip = (steps: number): number =>
          Math.floor(allVectors / vectors) * stepCycles(steps * inner, vectors) +
          stepCycles(steps * inner, allVectors % vectors);
        const { length } = rows.along;
        const line = isFixed(given.rows[rows.cut.axis].length)
          ? Math.floor(length / rows.step) * strip(rows.step) + strip(length % rows.step)
          : (length / rows.step + 0.25) * Math.max(strip(rows.step), fetchCycles);
        return { rows, vectors, cycles: (line * rows.count) / rows.grid.at(-1)! };
      }),
  );
  return cheapest(tiles);
}
