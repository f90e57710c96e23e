import { pick, range } from '../../ir/shapes.ts';
import { describe } from '../errors.ts';
import type { Cell, Marks } from '../execution/cell.ts';
import { Tensor } from '../tensor.ts';
import { addGuard, isTracing } from '../tracing/context.ts';
import { marksOf, trains } from '../tracing/marks.ts';
import { entriesOf } from './nodes.ts';
import { Outline, tieNone, type TieRule } from './outline.ts';

export function isTensor(value: unknown): value is Tensor {
  return value instanceof Tensor;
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
    const { leaves, paths } = flatten(other, tieNone);
    const byPath = new Map(paths.map((path, i) => [path, leaves[i]]));
    const wanted = pick(this.paths, positions);
    const own = new Set(this.places.map(({ path }) => path));
    const missing = wanted.find((path) => !byPath.has(path));
    const extra = paths.find((path) => !own.has(path));
    if (missing === '') throw new TypeError(`${what} must be a tensor, not ${describe(other)}.`);
    if (missing !== undefined) throw new TypeError(`${what} has no tensor at '${missing}'.`);
    if (extra !== undefined) throw new TypeError(`${what} has an extra tensor at '${extra}'.`);
    return wanted.map((path) => byPath.get(path)!);
  }
}

/** Takes a tree apart. While tracing, a later change to any of its fields brings a new trace. */
export function flatten<T>(tree: T, ties?: TieRule): FlatTree<T> {
  const flat = new FlatTree(tree, isTensor, ties);
  if (isTracing()) {
    for (const { source, isOpaque } of flat.branches) if (!isOpaque) watchFields(source);
  }
  return flat;
}

function watchFields(node: object): void {
  addGuard(node, () => {
    const entries = entriesOf(node)!;
    const keys = entries.map(([key]) => key);
    const children = entries.map(([, child]) => child);
    if (node instanceof Map) {
      return () =>
        node.size === keys.length && keys.every((key, i) => Object.is(node.get(key), children[i]));
    }
    const fields = node as Record<string, unknown>;
    return () =>
      (!Array.isArray(node) || node.length === keys.length) &&
      keys.every((key, i) => Object.is(fields[key as string], children[i]));
  });
}
