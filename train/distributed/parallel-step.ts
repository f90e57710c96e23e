import { ones, Rng, tensor, type Tensor, trace } from '../../tracer/index.ts';
import {
  flatten,
  globalRng,
  isFloat,
  isMissingGradient,
  isSummed,
  wasAssigned,
} from '../../tracer/internal.ts';
import { tensorsByPath } from '../fill.ts';
import { differentiate, isSound, undoable } from '../loop/differentiate.ts';
import { examplesIn, type Loss, lossIn, type LossResult } from '../loop/loss.ts';
import { compileForBatches, type UpdateOptions } from '../loop/options.ts';
import type { Optimiser } from '../optimiser/optimiser.ts';
import { update } from '../optimiser/update.ts';
import { fromBuckets, intoBuckets, type Spot } from './buckets.ts';
import type { World } from './world.ts';

/** What the buckets hold: the number of examples, the loss, then the three lists in this order. */
interface Layout {
  readonly gradientPaths: readonly string[];
  readonly statisticPaths: readonly string[];
  /** Positions among the result's tensors. */
  readonly scalars: readonly number[];
  /** Likewise, of summed metrics, which travel beside the buckets. */
  readonly sums: readonly number[];
  readonly spots: readonly Spot[];
}

export interface ParallelOptions<Result> extends UpdateOptions {
  /** What to return of the loss's result. Its float scalars are averaged over the ranks, unless summed. */
  readonly summarise: (result: LossResult, examples: number) => Result;
  /** Whether a step whose loss or gradient is not finite undoes itself. */
  readonly guarded: boolean;
}

export interface ParallelStep<Result> {
  take(batch: readonly unknown[]): Promise<{ result: Result; examples: Tensor; sound: Tensor }>;
  dispose(): void;
}

/**
 * A step in two compiled halves, between which all ranks add up their gradients and running
 * statistics, each weighted by its number of examples.
 */
export async function compileParallelStep<Model extends object, Result>(
  loss: Loss<Model>,
  model: Model,
  opt: Optimiser,
  world: World,
  { summarise, guarded, specs, ema, ...compiling }: ParallelOptions<Result>,
): Promise<ParallelStep<Result>> {
  const layouts: Layout[] = [];
  const contribute = await compileForBatches(
    (...batch: unknown[]) => {
      const { leaves, paths } = flatten(model);
      const before = leaves.map((leaf) => leaf.clone());
      const [full, grads] = drawingAsRank(world.rank, model, () =>
        differentiate(loss, model, batch),
      );
      const result = summarise(full, examplesIn(batch));

      const byPath = tensorsByPath(grads);
      const gradientPaths = paths.filter((path) => !isMissingGradient(byPath.get(path)!));
      const changed = [...leaves.keys()].filter(
        (i) => isFloat(leaves[i].dtype) && wasAssigned(leaves[i]),
      );
      const results = flatten(result).leaves;
      const scalars = [...results.keys()].filter(
        (i) => results[i].rank === 0 && isFloat(results[i].dtype) && !isSummed(results[i]),
      );
      const sums = [...results.keys()].filter((i) => isSummed(results[i]));
      const { buckets, spots } = intoBuckets([
        ones([]),
        lossIn(full),
        ...gradientPaths.map((path) => byPath.get(path)!),
        ...changed.map((index) => leaves[index]),
        ...scalars.map((index) => results[index]),
      ]);
      // Statistics change in the second half, to the mean of all ranks.
      for (const index of changed) leaves[index].assign(before[index]);

      const statisticPaths = changed.map((index) => paths[index]);
      const layout = numberOf({ gradientPaths, statisticPaths, scalars, sums, spots }, layouts);
      return {
        result,
        layout,
        buckets: buckets.map((each) => each.mul(examplesIn(batch))),
        sums: sums.map((index) => results[index]),
      };
    },
    { ...compiling, specs },
  );

  const conclude = await trace((totals: Tensor[], layout: number) => {
    const { gradientPaths, statisticPaths, spots } = layouts[layout];
    const examples = fromBuckets(totals, spots[0]);
    const [meanLoss, ...means] = spots
      .slice(1)
      .map((spot) => fromBuckets(totals, spot).div(examples).cast(spot.dtype));
    const grads = new Map(gradientPaths.map((path) => [path, means.shift()!]));

    const undoUnless = undoable([model, opt, ema]);
    const leaves = tensorsByPath(model);
    for (const path of statisticPaths) leaves.get(path)!.assign(means.shift()!);
    update(opt, model, grads);
    ema?.update(model);
    const sound = guarded ? isSound(meanLoss, grads, model) : tensor(true);
    if (guarded) undoUnless(sound);
    return { means, examples, sound };
  }).compile(compiling);

  async function take(batch: readonly unknown[]): ReturnType<ParallelStep<Result>['take']> {
    const { result, layout, buckets, sums: own } = await contribute(...batch);
    const [totals, added] = await world.allReduce([buckets, own]);
    const { means, examples, sound } = await conclude(totals, layout);
    for (const bucket of [...buckets, ...totals]) bucket.dispose();
    const { scalars, sums } = layouts[layout];
    const flat = flatten(result);
    const averaged = flat.leaves.map(
      (leaf, index) => means[scalars.indexOf(index)] ?? added[sums.indexOf(index)] ?? leaf,
    );
    return { result: flat.rebuild(averaged), examples, sound };
  }

  let last: Promise<unknown> = Promise.resolve();
  return {
    take(batch) {
      // One call's second half must come before the next call's first, awaited or not.
      const taken = last.then(() => take(batch));
      last = taken.catch(() => undefined);
      return taken;
    },
    dispose() {
      contribute.dispose();
      conclude.dispose();
    },
  };
}

/** Equal layouts get one number, so that the second half is compiled once for all sizes of batch. */
function numberOf(layout: Layout, known: Layout[]): number {
  const index = known.findIndex((each) => JSON.stringify(each) === JSON.stringify(layout));
  return index >= 0 ? index : known.push(layout) - 1;
}

/**
 * Runs `f` with the rank mixed into each generator's key. The stored state stays the same on all
 * ranks, so that rank 0's checkpoint resumes any number of them.
 */
function drawingAsRank<Result>(rank: number, model: object, f: () => Result): Result {
  const own = flatten(model)
    .branches.map(({ source }) => source)
    .filter((node) => node instanceof Rng);
  const keys = [...new Set([globalRng, ...own])].map(({ key }) => [key, key.clone()] as const);
  const salt = tensor(Uint32Array.of(0, Math.imul(rank, 0x9e3779b9)));
  for (const [key] of keys) key.assign(key.xor(salt));
  const result = f();
  for (const [key, original] of keys) key.assign(original);
  return result;
}
