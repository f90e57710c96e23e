import type { Tensor } from '../../tracer/index.ts';
import { flatten, isFloat, isFrozen, isState, setFrozen } from '../../tracer/internal.ts';

/** Trainable and frozen leaves are a model's parameters. The rest is state. */
export type Role = 'trainable' | 'frozen' | 'state';

export interface Leaf {
  readonly path: string;
  readonly tensor: Tensor;
  readonly role: Role;
}

/**
 * Weights that an import keeps apart although its file stores them as one, to that one. What was
 * saved while they were still one fills each of them. One that the file lacks maps to itself, and
 * was zero.
 */
export const splitFrom = new WeakMap<Tensor, Tensor>();

function roleOf(tensor: Tensor, isExcluded: boolean): Role {
  if (!isFloat(tensor.dtype) || isState(tensor) || isExcluded) return 'state';
  return isFrozen(tensor) ? 'frozen' : 'trainable';
}

/** Every occurrence of a tensor in a tree, so a tied one appears under each of its paths. */
export function leavesOf(tree: unknown): Leaf[] {
  const { leaves, places } = flatten(tree);
  return places.map(({ path, leaf, isExcluded }) => {
    return { path, tensor: leaves[leaf], role: roleOf(leaves[leaf], isExcluded) };
  });
}

/** Keeps a tied tensor once, under its first path. */
export function distinct(leaves: readonly Leaf[]): Leaf[] {
  const first = new Map<Tensor, Leaf>();
  for (const leaf of leaves) if (!first.has(leaf.tensor)) first.set(leaf.tensor, leaf);
  return [...first.values()];
}

function parametersOf(tree: unknown): Leaf[] {
  return distinct(leavesOf(tree)).filter((leaf) => leaf.role !== 'state');
}

/** Stops training every parameter of a model, a part of one or a single tensor, in place. */
export function freeze<T>(tree: T): T {
  for (const { tensor } of parametersOf(tree)) setFrozen(tensor, true);
  return tree;
}

/** Undoes `freeze`, in place. */
export function thaw<T>(tree: T): T {
  for (const { tensor } of parametersOf(tree)) setFrozen(tensor, false);
  return tree;
}

/** The number of values in a model's parameters, frozen ones too. A tied weight counts once. */
export function parameterCount(model: unknown): number {
  return parametersOf(model).reduce((count, leaf) => count + leaf.tensor.size, 0);
}
