import { Tensor } from '../../tracer/index.ts';
import { childrenOf } from '../../tracer/internal.ts';
import { listed, prepareFill, tensorsByPath, type TensorsByPath } from '../../train/fill.ts';
import { isResumable, type Resumable } from '../../train/resumable.ts';
import { isPlainObject } from './values.ts';

/** A model, an optimiser, a loader or a tree of them: something to be filled, not returned. */
export interface SavedPart {
  readonly tensors: TensorsByPath;
  /** What each `Resumable` in it saved, by path. */
  readonly states: ReadonlyMap<string, unknown>;
}

/** What a tree holds, by path, down to but not into its class instances. */
export class Inventory {
  readonly tensors = new Map<string, Tensor>();
  readonly resumables = new Map<string, Resumable>();
  /** Paths of numbers, strings and the like. */
  readonly plain: string[] = [];
  /** Whether it holds anything that only the program can rebuild. */
  isLive = false;
  readonly #ancestors = new Set<unknown>();

  constructor(tree: unknown) {
    this.#visit(tree, []);
  }

  save(): SavedPart {
    const states = [...this.resumables].map(([path, each]) => [path, each.saveState()] as const);
    return { tensors: this.tensors, states: new Map(states) };
  }

  /** Throws unless the saved part fits, and returns the functions that put it back. */
  prepareRestore({ tensors, states }: SavedPart): (() => void)[] {
    const here = [...this.resumables.keys()];
    const unmatched = [
      ...here.filter((path) => !states.has(path)),
      ...[...states.keys()].filter((path) => !here.includes(path)),
    ];
    if (unmatched.length > 0) {
      throw new Error(
        listed(unmatched.map((path) => `${path || 'it'} was saved as another kind of thing`)),
      );
    }
    const restores = [...this.resumables].map(([path, each]) =>
      each.prepareRestore(states.get(path)),
    );
    return [prepareFill(this.tensors, tensors), ...restores];
  }

  #visit(node: unknown, steps: readonly string[]): void {
    const path = steps.join('.');
    const children = isContainer(node) && !this.#ancestors.has(node) && childrenOf(node);
    if (node instanceof Tensor) {
      this.tensors.set(path, node);
    } else if (isResumable(node)) {
      this.resumables.set(path, node);
      this.isLive = true;
    } else if (children) {
      this.#ancestors.add(node);
      for (const [key, child] of children) this.#visit(child, [...steps, key]);
      this.#ancestors.delete(node);
    } else {
      const held = isContainer(node) ? new Map<string, Tensor>() : tensorsByPath(node);
      for (const [inner, tensor] of held) this.tensors.set([...steps, inner].join('.'), tensor);
      if (held.size > 0) this.isLive = true;
      else if (node != null && typeof node !== 'function') this.plain.push(path);
    }
  }
}

function isContainer(node: unknown): boolean {
  if (typeof node !== 'object' || node === null) return false;
  return Array.isArray(node) || node instanceof Map || isPlainObject(node);
}
