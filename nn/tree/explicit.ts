import { concat, Tensor, zeros } from '../../tracer/index.ts';
import { copyMarks, flatten, fuse, joinPath, stepFor, type Part } from '../../tracer/internal.ts';
import type { Layer } from '../layer.ts';
import { checkTensor, misfit } from '../misfit.ts';
import { distinct, leavesOf, type Leaf } from './roles.ts';
import { differences, listProblems } from './state-dict.ts';

type Static = string | number | boolean | undefined | null | CallableFunction;

/** The tensors of a model as plain objects and arrays, at the same paths. */
export type Plain<T> = T extends Tensor
  ? Tensor
  : T extends Static
    ? Record<string, never>
    : T extends readonly unknown[]
      ? { [Key in keyof T]: Plain<T[Key]> }
      : T extends ReadonlyMap<unknown, infer Child>
        ? Record<string, Plain<Child>>
        : { [Key in keyof T as T[Key] extends Static ? never : Key]: Plain<T[Key]> };

/** The part of a tree that leads to `leaves`. A list keeps its positions, with `{}` in the gaps. */
function prune(tree: unknown, leaves: readonly Leaf[]): unknown {
  const flat = flatten(tree);
  const wanted = new Set(leaves.map((leaf) => leaf.path));
  const visit = (part: Part, path: string): unknown => {
    if (part.kind !== 'branch') return wanted.has(path) ? flat.nodeAt(part) : undefined;
    const children = part.keys
      .map(stepFor)
      .map((step, i) => [step, visit(part.parts[i], joinPath(path, step))] as const);
    const kept = children.filter(([, child]) => child !== undefined);
    if (kept.length === 0) return undefined;
    return Array.isArray(part.source)
      ? children.map(([, child]) => child ?? {})
      : Object.fromEntries(kept);
  };
  return visit(flat.root, '') ?? {};
}

function isStateLeaf(leaf: Leaf): boolean {
  return leaf.role === 'state';
}

/** A model's parameters, frozen ones too, as a plain tree of its own tensors. */
export function params<M>(model: M): Plain<M> {
  return prune(
    model,
    leavesOf(model).filter((leaf) => !isStateLeaf(leaf)),
  ) as Plain<M>;
}

/** A model's other tensors, such as running statistics, as a plain tree. */
export function state<M>(model: M): Plain<M> {
  return prune(model, leavesOf(model).filter(isStateLeaf)) as Plain<M>;
}

/** What `tree` holds for each of a model's tensors. */
function matched(what: string, leaves: readonly Leaf[], tree: unknown): [Tensor, Tensor][] {
  const given = new Map(leavesOf(tree).map((leaf) => [leaf.path, leaf.tensor]));
  const problems = listProblems(differences(leaves, given));
  if (problems.length > 0) {
    const heading = `apply(model, params, state, x): ${what} must be like \`${what}(model)\`.`;
    throw new Error([heading, ...problems].join('\n'));
  }
  const present = distinct(leaves.filter((leaf) => given.has(leaf.path)));
  return present.map((leaf) => [leaf.tensor, given.get(leaf.path)!]);
}

/** A copy of `model` with some of its tensors replaced, and the rest shared. */
function substitute<M>(model: M, replacements: ReadonlyMap<Tensor, Tensor>): M {
  const flat = flatten(model);
  return flat.rebuild(flat.leaves.map((leaf) => replacements.get(leaf) ?? leaf));
}

/** Runs a model on the given parameters and state, and changes neither them nor the model. */
export function apply<M extends Layer>(
  model: M,
  parameters: unknown,
  modelState: unknown,
  ...inputs: Parameters<M['forward']>
): [output: ReturnType<M['forward']>, state: Plain<M>] {
  const leaves = leavesOf(model);
  const weights = matched(
    'params',
    leaves.filter((leaf) => !isStateLeaf(leaf)),
    parameters,
  );
  const copies = matched('state', leaves.filter(isStateLeaf), modelState).map(
    ([own, given]) => [own, copyMarks(own, given.clone())] as const,
  );
  const bound = substitute(model, new Map([...weights, ...copies]));
  return [bound.forward(...inputs) as ReturnType<M['forward']>, state(bound)];
}

/**
 * A model's trainable values as one vector, and a differentiable function from such a vector to a
 * model like it. That model shares the frozen weights and the state of the original.
 */
export function destructure<M>(model: M): [flat: Tensor, rebuild: (flat: Tensor) => M] {
  const weights = distinct(leavesOf(model))
    .filter((leaf) => leaf.role === 'trainable')
    .map((leaf) => leaf.tensor);
  const sizes = weights.map((weight) => weight.size);
  const whole =
    weights.length > 0
      ? fuse(() =>
          concat(
            weights.map((w) => w.reshape([w.size])),
            0,
          ),
        )
      : zeros([0]);
  const rebuild = (flat: Tensor): M => {
    checkTensor('rebuild', flat);
    if (flat.rank !== 1 || flat.size !== whole.size) {
      throw misfit(
        'rebuild',
        flat,
        `it takes a vector of the model's ${whole.size} trainable values`,
      );
    }
    // A vector of another precision gives a model of that precision.
    const keepsTypes = flat.dtype === whole.dtype;
    const parts = fuse(() =>
      (weights.length > 0 ? flat.split(sizes, 0) : []).map((part, i) =>
        part.reshape(weights[i].shape).cast(keepsTypes ? weights[i].dtype : flat.dtype),
      ),
    );
    return substitute(model, new Map(weights.map((weight, i) => [weight, parts[i]])));
  };
  return [whole, rebuild];
}
