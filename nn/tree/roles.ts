import type { Tensor } from '../../tracer/index.ts';
import { isFloat, isFrozen, isState, setFrozen, trainableKeys } from '../../tracer/internal.ts';
import { holdsTensor, placesIn, type Place } from './walk.ts';

/** Trainable and frozen leaves are a model's parameters. The rest is state. */
export type Role = 'trainable' | 'frozen' | 'state';

export interface Leaf {
  readonly path: string;
  readonly tensor: Tensor;
  readonly role: Role;
}

interface NamesTrainableKeys {
  [trainableKeys]?(): readonly string[] | undefined;
}

function isExcluded(place: Place): boolean {
  for (let child = place; child.parent; child = child.parent) {
    const keys = (child.parent.node as NamesTrainableKeys)[trainableKeys]?.();
    if (keys && !keys.includes(child.key)) return true;
  }
  return false;
}

export function roleOf(place: Place & { readonly node: Tensor }): Role {
  if (!isFloat(place.node.dtype) || isState(place.node) || isExcluded(place)) return 'state';
  return isFrozen(place.node) ? 'frozen' : 'trainable';
}

/** Every occurrence of a tensor in a tree, so a tied one appears under each of its paths. */
export function leavesOf(tree: unknown): Leaf[] {
  return placesIn(tree)
    .filter(holdsTensor)
    .map((place) => ({ path: place.path, tensor: place.node, role: roleOf(place) }));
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
