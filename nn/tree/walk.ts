import { Tensor } from '../../tracer/index.ts';
import { childrenOf, flatten, isTracing } from '../../tracer/internal.ts';

/** One occurrence of a value in a tree. The root has no parent. */
export interface Place {
  readonly node: unknown;
  readonly path: string;
  readonly key: string;
  readonly parent?: Place;
}

export function joinPath(path: string, key: string): string {
  return path && key ? `${path}.${key}` : path || key;
}

/** Makes the open trace depend on every field of `tree`, so that a change traces it again. */
export function watchFields(tree: unknown): void {
  if (isTracing()) flatten(tree);
}

/** Every place in a tree, parents first. What is shared appears under each of its paths. */
export function placesIn(tree: unknown): Place[] {
  watchFields(tree);
  const places: Place[] = [];
  const ancestors = new Set<unknown>();
  const visit = (place: Place): void => {
    if (ancestors.has(place.node)) return;
    places.push(place);
    ancestors.add(place.node);
    for (const [key, node] of childrenOf(place.node) ?? []) {
      visit({ node, key, path: joinPath(place.path, key), parent: place });
    }
    ancestors.delete(place.node);
  };
  visit({ node: tree, path: '', key: '' });
  return places;
}

export function holdsTensor(place: Place): place is Place & { readonly node: Tensor } {
  return place.node instanceof Tensor;
}

/** A node of the same class, with the same children. */
export function shallowCopy<T extends object>(node: T): T {
  if (Array.isArray(node)) return [...(node as unknown[])] as T;
  if (node instanceof Map) return new Map(node) as T;
  const prototype = Object.getPrototypeOf(node) as object | null;
  return Object.create(prototype, Object.getOwnPropertyDescriptors(node)) as T;
}

/** Replaces the child that `childrenOf` lists under `key`. */
export function setChild(node: object, key: string, child: unknown): void {
  if (node instanceof Map) {
    const position = childrenOf(node)!.findIndex(([step]) => step === key);
    node.set([...node.keys()][position], child);
  } else {
    const field = { value: child, writable: true, enumerable: true, configurable: true };
    Object.defineProperty(node, key, field);
  }
}
