import { isStandIn } from '../../ir/sizes/polynomial.ts';
import { isLeaf } from './leaf.ts';

/** On a class: true has its instances copied even when they hold no tensor; false hides them. */
export const treeNode: unique symbol = Symbol('treeNode');

/** A method that names the only fields of a node whose tensors train. */
export const trainableKeys: unique symbol = Symbol('trainableKeys');

/** A method that `treeMap` calls on its copy of a node, to unshare what is not a tensor. */
export const afterCopy: unique symbol = Symbol('afterCopy');

export interface TreeHooks {
  [afterCopy]?(): void;
  readonly [treeNode]?: boolean;
  [trainableKeys]?(): readonly string[] | undefined;
}

/** An array index, a Map's key or a field's name, and what is there. */
export type Entry = readonly [key: unknown, child: unknown];

/** What a node holds, or undefined for a tensor or a static value. */
export function entriesOf(node: unknown): Entry[] | undefined {
  if (typeof node !== 'object' || node === null || isLeaf(node)) return undefined;
  if (Array.isArray(node) || node instanceof Map) return [...node.entries()];
  if (node instanceof Set) refuseHidden(node);
  const isOpaque =
    ArrayBuffer.isView(node) || isStandIn(node) || (node as TreeHooks)[treeNode] === false;
  return isOpaque ? undefined : Object.entries(node);
}

function refuseHidden(members: ReadonlySet<unknown>): void {
  for (const member of members) {
    if (!isLeaf(member) && !(member as TreeHooks | undefined)?.[treeNode]) continue;
    throw new TypeError('Tensors and layers in a Set have no paths. Use an array or a Map.');
  }
}

/** One step of a path. A Map's keys may be objects, which go by their position. */
export function stepFor(key: unknown, position: number): string {
  return String(typeof key === 'object' || typeof key === 'function' ? position : key);
}

export function childrenOf(node: unknown): [key: string, child: unknown][] | undefined {
  return entriesOf(node)?.map(([key, child], i) => [stepFor(key, i), child]);
}

/** Whether a node is of somebody's class, as a layer is, rather than a plain container. */
export function isInstance(node: object): boolean {
  if (Array.isArray(node) || node instanceof Map) return false;
  const prototype = Object.getPrototypeOf(node);
  return prototype !== null && Object.getPrototypeOf(prototype) !== null;
}

/** A node of the same class, with only the fields that `entriesOf` does not list. */
export function emptyLike(node: object): object {
  if (Array.isArray(node)) return [];
  if (node instanceof Map) return new Map();
  const copy = Object.create(Object.getPrototypeOf(node));
  for (const key of Reflect.ownKeys(node)) {
    const field = Object.getOwnPropertyDescriptor(node, key)!;
    if (typeof key === 'symbol' || !field.enumerable) Object.defineProperty(copy, key, field);
  }
  return copy;
}

/** A node of the same class, with the same children. */
export function shallowCopy<T extends object>(node: T): T {
  const copy = emptyLike(node);
  for (const [key, child] of entriesOf(node)!) setChild(copy, key, child);
  return copy as T;
}

export function setChild(node: object, key: unknown, value: unknown): void {
  if (node instanceof Map) node.set(key, value);
  else if (Array.isArray(node)) node[key as number] = value;
  else {
    // Not an assignment, which would run setters and treat `__proto__` as more than a name.
    const field = { value, enumerable: true, writable: true, configurable: true };
    Object.defineProperty(node, key as string, field);
  }
}
