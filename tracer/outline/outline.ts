import {
  afterCopy,
  emptyLike,
  entriesOf,
  isInstance,
  setChild,
  stepFor,
  trainableKeys,
  treeNode,
  type TreeHooks,
} from './nodes.ts';

/** Which occurrences of one leaf count as one. The root's depth is 0. */
export type TieRule = (depth: number, isInInstance: boolean) => boolean;

export const tieAll: TieRule = () => true;
export const tieNone: TieRule = () => false;
/** For loop state, which may start as `[zeros, zeros]` without the two staying equal. */
export const tieInLayers: TieRule = (_, isInInstance) => isInInstance;

export type Part =
  | { readonly kind: 'leaf'; readonly index: number }
  | { readonly kind: 'static'; readonly value: unknown }
  /** A reference back to a branch that contains this one. */
  | { readonly kind: 'cycle'; readonly source: object }
  | Branch;

export interface Branch {
  readonly kind: 'branch';
  readonly source: object;
  readonly keys: readonly unknown[];
  readonly parts: readonly Part[];
  readonly holdsLeaves: boolean;
  /** An instance that has nothing to do with tensors is never copied. */
  readonly isOpaque: boolean;
}

/** One occurrence of a leaf. */
export interface Place {
  readonly path: string;
  readonly leaf: number;
  /** Whether it is inside a class instance, such as a layer. */
  readonly isInInstance: boolean;
  /** Whether a node above it names its trainable fields, and not the one that leads here. */
  readonly isExcluded: boolean;
}

/** One occurrence of any value in a tree. The root has no parent. */
export interface Site {
  readonly node: unknown;
  readonly path: string;
  readonly key: unknown;
  readonly parent?: Site;
}

export function joinPath(path: string, step: string): string {
  return path && step ? `${path}.${step}` : path || step;
}

/** A tree taken apart into its leaves and everything else, as they were at that moment. */
export class Outline<L, T = unknown> {
  /** A tied leaf appears once, with its first path. */
  readonly leaves: L[] = [];
  readonly paths: string[] = [];
  readonly places: Place[] = [];
  readonly branches: Branch[] = [];
  readonly root: Part;
  private readonly isLeaf: (value: unknown) => value is L;
  private readonly ties: TieRule;
  private readonly indices = new Map<L, number>();
  private readonly ancestors = new Set<object>();
  private readonly leafless = new Map<object, Branch>();

  constructor(tree: T, isLeaf: (value: unknown) => value is L, ties: TieRule = tieAll) {
    this.isLeaf = isLeaf;
    this.ties = ties;
    this.root = this.visit(tree, '', false, false);
  }

  /** Each number, string and boolean in the tree with its key, as text, in sorted order. */
  get primitives(): string[] {
    const spell = (part: Part, key: unknown): string[] =>
      part.kind === 'static' && ['number', 'string', 'boolean'].includes(typeof part.value)
        ? [`${stepFor(key, 0)}=${part.value}`]
        : [];
    const nested = this.branches.flatMap(({ keys, parts }) =>
      parts.flatMap((part, i) => spell(part, keys[i])),
    );
    return [...spell(this.root, ''), ...nested].sort();
  }

  /** Every site, parents first. What is shared appears under each of its paths. */
  get sites(): Site[] {
    const sites: Site[] = [];
    const list = (part: Part, path: string, key?: unknown, parent?: Site): void => {
      if (part.kind === 'cycle') return;
      const site = { node: this.nodeAt(part), path, key, parent };
      sites.push(site);
      if (part.kind !== 'branch') return;
      part.keys.forEach((inner, i) =>
        list(part.parts[i], joinPath(path, stepFor(inner, i)), inner, site),
      );
    };
    list(this.root, '');
    return sites;
  }

  nodeAt(part: Part): unknown {
    if (part.kind === 'leaf') return this.leaves[part.index];
    return part.kind === 'static' ? part.value : part.source;
  }

  /** A tree of the same structure and classes, with these in place of the leaves. */
  rebuild(leaves: readonly unknown[], { keepsInstances = false, isCopy = false } = {}): T {
    const { root } = this;
    if (root.kind === 'leaf') return leaves[root.index] as T;
    const copies = new Map<object, object>();
    const build = (part: Part): unknown => {
      if (part.kind === 'leaf') return leaves[part.index];
      if (part.kind === 'static') return part.value;
      if (part.kind === 'cycle') return copies.get(part.source);
      const { source, keys, parts } = part;
      if (part.isOpaque || (keepsInstances && isInstance(source))) return source;
      const isShared = copies.has(source) && this.ties !== tieNone && isInstance(source);
      if (isShared) return copies.get(source);
      const copy = emptyLike(source);
      copies.set(source, copy);
      parts.forEach((child, i) => setChild(copy, keys[i], build(child)));
      if (isCopy) (copy as TreeHooks)[afterCopy]?.();
      return copy;
    };
    return build(root) as T;
  }

  private visit(node: unknown, path: string, isInInstance: boolean, isExcluded: boolean): Part {
    if (this.isLeaf(node)) {
      const index = this.indexFor(node, path, this.ties(this.ancestors.size, isInInstance));
      this.places.push({ path, leaf: index, isInInstance, isExcluded });
      return { kind: 'leaf', index };
    }
    const source = node as object & TreeHooks;
    if (this.ancestors.has(source)) return { kind: 'cycle', source };
    const known = this.leafless.get(source);
    if (known) return known;
    const entries = entriesOf(node);
    if (!entries) return { kind: 'static', value: node };

    const ofClass = isInstance(source);
    const trainable = source[trainableKeys]?.();
    const placesBefore = this.places.length;
    const prefix = this.ancestors.size === 0 ? '' : `${path}.`;
    this.ancestors.add(source);
    const parts = entries.map(([key, child], i) => {
      const step = stepFor(key, i);
      const isLeftOut = isExcluded || (trainable !== undefined && !trainable.includes(step));
      return this.visit(child, prefix + step, isInInstance || ofClass, isLeftOut);
    });
    this.ancestors.delete(source);

    const holdsLeaves = this.places.length > placesBefore;
    const isOpaque = ofClass && !holdsLeaves && !source[treeNode];
    const keys = entries.map(([key]) => key);
    const branch: Branch = { kind: 'branch', source, keys, parts, holdsLeaves, isOpaque };
    if (!holdsLeaves) this.leafless.set(source, branch);
    this.branches.push(branch);
    return branch;
  }

  private indexFor(leaf: L, path: string, isTied: boolean): number {
    const known = isTied ? this.indices.get(leaf) : undefined;
    if (known !== undefined) return known;
    if (isTied) this.indices.set(leaf, this.leaves.length);
    this.paths.push(path);
    return this.leaves.push(leaf) - 1;
  }
}
