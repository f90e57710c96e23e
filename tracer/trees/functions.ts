import { describe } from '../../ir/describe.ts';
import { Cell } from '../cell.ts';
import type { Tensor } from '../tensor/tensor.ts';
import { marksOf } from '../tracing/marks.ts';
import { flatten, flattenTiedIf, isTensor, leavesByPath } from './flatten.ts';

/** The tree `T` with an `R` wherever it has a tensor. */
export type Mapped<T, R> = [R] extends [Tensor]
  ? T
  : T extends Tensor
    ? R
    : T extends Map<infer Key, infer Child>
      ? Map<Key, Mapped<Child, R>>
      : T extends (...args: never[]) => unknown
        ? T
        : T extends object
          ? { [Key in keyof T]: Mapped<T[Key], R> }
          : T;

type LeafFunction<R> = (leaf: Tensor, ...others: Tensor[]) => R;

/**
 * A copy of `tree` with `f` of each tensor, and of the tensors at the same path in `others`. Ties
 * are kept, and so is which tensors are frozen. The tree may also come first.
 */
export function treeMap<T, R>(f: LeafFunction<R>, tree: T, ...others: unknown[]): Mapped<T, R>;
export function treeMap<T, R>(tree: T, f: LeafFunction<R>, ...others: unknown[]): Mapped<T, R>;
export function treeMap(first: unknown, second: unknown, ...others: unknown[]): unknown {
  const [f, tree] = typeof first === 'function' ? [first, second] : [second, first];
  if (typeof f !== 'function') {
    throw new TypeError(`treeMap(f, tree, ...others) needs a function, not ${describe(first)}.`);
  }
  const byPath = others.map(leavesByPath);
  const flat = flattenTiedIf(tree, (path, firstPath) =>
    byPath.every((other) => other.get(path) === other.get(firstPath)),
  );
  const columns = others.map((other, i) => flat.match(other, `treeMap: tree ${i + 2}`));
  return flat.rebuild(
    flat.leaves.map((leaf, i) => {
      const firstNew = Cell.made;
      const result = f(leaf, ...columns.map((column) => column[i]));
      if (isTensor(result) && result.cell.serial >= firstNew) inheritMarks(leaf, result);
      return result;
    }),
    { isCopy: true },
  );
}

function inheritMarks(from: Tensor, { cell }: Tensor): void {
  const { frozen, state } = marksOf(from.cell);
  const own = cell.marks;
  cell.marks = { ...own, frozen: own.frozen || frozen, state: own.state || state };
}

/** The tensors of a tree, in order. A tied tensor appears once. */
export function treeLeaves(tree: unknown): Tensor[] {
  return flatten(tree).leaves;
}

/** The dotted path, such as `layers.0.weight`, of each tensor that `treeLeaves` gives. */
export function treePaths(tree: unknown): string[] {
  return flatten(tree).paths;
}
