import { DTypeError, ShapeError, TraceError } from '../../ir/errors.ts';
import { pick } from '../../ir/shapes.ts';
import { formatType, sameShape, sameType } from '../../ir/types.ts';
import type { Cell } from '../cell.ts';
import { locate } from '../errors.ts';
import { full, tensor } from '../tensor/creation.ts';
import type { Tensor } from '../tensor/tensor.ts';
import { flatten, type FlatTree } from '../trees/flatten.ts';

/** Lets a bare number stand for a scalar tensor. */
export function asTensors<T>(tree: T): T {
  return typeof tree === 'number' ? (tensor(tree) as T) : tree;
}

/** The leaves of `other`, which must be able to take the place of `model` at run time. */
export function leavesLike(
  model: FlatTree<unknown>,
  other: unknown,
  otherName: string,
  modelName: string,
): Tensor[] {
  const tree = asTensors(other);
  const leaves = model.match(tree, otherName);
  leaves.forEach((leaf, i) => {
    const expected = model.leaves[i];
    if (sameType(leaf, expected)) return;
    const Mistake = sameShape(leaf.shape, expected.shape) ? DTypeError : ShapeError;
    const place = model.paths[i] && ` at '${model.paths[i]}'`;
    throw new Mistake(
      `${otherName} is ${formatType(leaf)}${place}, where ${modelName} is ${formatType(expected)}.`,
    );
  });
  const [own, others] = [model.primitives, flatten(tree).primitives];
  if (own.length === others.length && own.every((value, i) => value === others[i])) return leaves;
  throw new TraceError(
    `${otherName} differs from ${modelName} in a plain JavaScript value, which cannot change ` +
      'at run time. Make it a tensor.',
  );
}

/** What `given` holds for some leaves of `tree`, checked against them. A number fits a lone scalar. */
export function directions(
  what: string,
  tree: FlatTree<unknown>,
  positions: readonly number[],
  given: unknown,
): Cell[] {
  const leaves = pick(tree.leaves, positions);
  if (typeof given === 'number' && leaves.length === 1 && leaves[0].size === 1) {
    return [full(leaves[0].shape, given, leaves[0].dtype).cell];
  }
  return tree.match(given, what, [...positions]).map((direction, i) => {
    const { shape, dtype } = leaves[i];
    if (sameShape(direction.shape, shape)) return direction.cast(dtype).cell;
    const path = tree.paths[positions[i]];
    const problem = `is ${formatType(direction)}, but must be ${formatType(leaves[i])}`;
    throw locate(new ShapeError(`${what}${path && ` at '${path}'`} ${problem}.`));
  });
}
