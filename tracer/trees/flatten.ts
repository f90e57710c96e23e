import { describe } from '../../ir/describe.ts';
import { pick, range } from '../../ir/shapes.ts';
import type { Cell, Marks } from '../cell.ts';
import { isLeaf } from '../outline/leaf.ts';
import { Outline, tieNone, type TieRule } from '../outline/outline.ts';
import { Tensor } from '../tensor/tensor.ts';
import { isTracing } from '../tracing/context.ts';
import { watchFields } from '../tracing/fields.ts';
import { marksOf, trains } from '../tracing/marks.ts';

export function isTensor(value: unknown): value is Tensor {
  return isLeaf(value);
}

/** A tree of tensors, taken apart. */
export class FlatTree<T> extends Outline<Tensor, T> {
  get cells(): Cell[] {
    return this.leaves.map((leaf) => leaf.cell);
  }

  /** For each leaf, whether it has a gradient and an optimiser should move it. */
  trainable(): boolean[] {
    const trainable = this.cells.map(trains);
    for (const { leaf, isExcluded } of this.places) trainable[leaf] &&= !isExcluded;
    return trainable;
  }

  /** Rebuilds the tree around the first of `cells`, which take its leaves' marks. */
  wrap(cells: readonly Cell[], marks: readonly Marks[] = this.cells.map(marksOf)): T {
    return this.rebuild(
      marks.map((mark, i) => {
        cells[i].marks = mark;
        return new Tensor(cells[i]);
      }),
    );
  }

  /**
   * The tensors that `other` has at the paths of some leaves, or of all. `what` starts the error
   * if it lacks one, or has a tensor where this tree has none.
   */
  match(other: unknown, what: string, positions = range(0, this.leaves.length)): Tensor[] {
    const byPath = leavesByPath(other);
    const wanted = pick(this.paths, positions);
    const own = new Set(this.places.map(({ path }) => path));
    const missing = wanted.find((path) => !byPath.has(path));
    const extra = [...byPath.keys()].find((path) => !own.has(path));
    if (missing === '') throw new TypeError(`${what} must be a tensor, not ${describe(other)}.`);
    if (missing !== undefined) throw new TypeError(`${what} has no tensor at '${missing}'.`);
    if (extra !== undefined) throw new TypeError(`${what} has an extra tensor at '${extra}'.`);
    return wanted.map((path) => byPath.get(path)!);
  }
}

/** Takes a tree apart. While tracing, a later change to any of its fields brings a new trace. */
export function flatten<T>(tree: T, ties?: TieRule): FlatTree<T> {
  const flat = new FlatTree(tree, isTensor, ties);
  for (const { cell } of flat.leaves) cell.isFreshPart = false;
  if (isTracing()) for (const { source } of flat.branches) watchFields(source);
  return flat;
}

/** Makes the open trace depend on every field of `tree`, so that a change traces it again. */
export function watchTree(tree: unknown): void {
  if (isTracing()) flatten(tree);
}

/** `flatten`, but with no ties if the caller has different plans for two places of one tensor. */
export function flattenTiedIf<T>(
  tree: T,
  agree: (path: string, firstPath: string) => boolean,
): FlatTree<T> {
  const tied = flatten(tree);
  const holds = tied.places.every(({ path, leaf }) => agree(path, tied.paths[leaf]));
  return holds ? tied : flatten(tree, tieNone);
}

/** Each tensor of a tree under each of its paths. */
export function leavesByPath(tree: unknown): Map<string, Tensor> {
  const { leaves, paths } = flatten(tree, tieNone);
  return new Map(paths.map((path, i) => [path, leaves[i]]));
}
