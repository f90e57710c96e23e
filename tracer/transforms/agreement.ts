import { DTypeError, ShapeError } from '../../ir/errors.ts';
import { formatType, sameShape, sameType } from '../../ir/types.ts';
import { tensor } from '../creation.ts';
import { TraceError } from '../errors.ts';
import type { Tensor } from '../tensor.ts';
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
