import { isLayer } from '../../nn/tree/node.ts';
import { leavesOf, type Leaf } from '../../nn/tree/roles.ts';
import { ShapeError, Tensor, zeros } from '../../tracer/index.ts';
import {
  childrenOf,
  formatType,
  isTraced,
  sameShape,
  type TensorType,
} from '../../tracer/internal.ts';
import { listed } from '../fill.ts';
import { isRule } from '../rules/rule.ts';
import { Optimiser } from './optimiser.ts';

/** A part of a model: a layer, a tensor, any tree of them, a dotted path such as `layers.0`, or a test of each weight. */
export type Subtree = ((path: string, weight: Tensor) => boolean) | object | string;

/** A weight, trainable or frozen, with all the paths that lead to it. */
export interface Weight extends Leaf {
  readonly paths: readonly string[];
}

/** Optimisers whose model is known by identity. A copy's model is known by its form alone. */
export const madeBySetup = new WeakSet<Optimiser>();

export function weightsOf(model: unknown): Weight[] {
  const weights = new Map<Tensor, Leaf & { paths: string[] }>();
  for (const leaf of leavesOf(model)) {
    if (leaf.role === 'state') continue;
    if (!weights.has(leaf.tensor)) weights.set(leaf.tensor, { ...leaf, paths: [] });
    weights.get(leaf.tensor)!.paths.push(leaf.path);
  }
  return [...weights.values()];
}

/** `usage` is the right call, as in `update(opt, model, grads)`. */
export function checkOptimiser(usage: string, opt: unknown): asserts opt is Optimiser {
  if (opt instanceof Optimiser) return;
  throw new TypeError(
    isRule(opt)
      ? `${callerOf(usage)}: opt is a rule, which has no state yet. ` +
          `Write \`const opt = setup(rule, model)\`, then \`${usage}\`.`
      : `${callerOf(usage)}: opt is not an optimiser from setup(rule, model). ` +
          `The order of arguments is \`${usage}\`.`,
  );
}

/** The model's weights in the optimiser's order. Throws unless they have the form it was made for. */
export function matchWeights(usage: string, opt: Optimiser, model: unknown): Weight[] {
  if (model instanceof Optimiser || isRule(model) || typeof model !== 'object') {
    throw new TypeError(`${callerOf(usage)}: model is not a model. The order is \`${usage}\`.`);
  }
  const found = new Map(weightsOf(model).map((weight) => [weight.path, weight]));
  const problems: string[] = [];
  const weights = opt.settings.weights.map((expected) => {
    const [path] = expected.paths;
    const weight = found.get(path);
    found.delete(path);
    if (!weight) {
      problems.push(`the model has no weight ${path}`);
    } else if (
      !sameShape(weight.tensor.shape, expected.shape) ||
      weight.tensor.dtype !== expected.dtype
    ) {
      problems.push(`${path} is ${formatType(weight.tensor)}, not ${formatType(expected)}`);
    }
    return weight!;
  });
  for (const path of found.keys()) problems.push(`the optimiser has no state for ${path}`);
  if (problems.length === 0) return weights;
  throw new ShapeError(`${anotherModel(usage)} Here ${listed(problems)}`);
}

/**
 * Refuses the optimiser of another model of the same form. A plain tree passes, since people map
 * over one and carry on with the result.
 */
export function checkSameModel(usage: string, opt: Optimiser, model: unknown): void {
  const weights = matchWeights(usage, opt, model);
  const parts = [model, ...(childrenOf(model) ?? []).map(([, child]) => child)];
  if (!madeBySetup.has(opt) || !parts.some(isLayer)) return;
  const originals = opt.settings.weights.map(({ original }) => original.deref());
  if (weights.some(({ tensor }, index) => tensor === originals[index] || isTraced(tensor))) return;
  throw new TypeError(anotherModel(usage));
}

/** The positions of the weights that lie in a subtree. */
export function select(
  caller: string,
  weights: readonly (TensorType & {
    readonly paths: readonly string[];
    readonly original: WeakRef<Tensor>;
  })[],
  subtree: Subtree,
): number[] {
  const tensors = new Set<unknown>(leavesOf(subtree).map(({ tensor }) => tensor));
  const indices = [...weights.keys()].filter((index) => {
    const { paths, original, shape, dtype } = weights[index];
    if (typeof subtree === 'string')
      return paths.some((path) => `${path}.`.startsWith(`${subtree}.`));
    if (typeof subtree !== 'function') return tensors.has(original.deref());
    return paths.some((path) => subtree(path, original.deref() ?? zeros(shape, dtype)));
  });
  if (indices.length > 0) return indices;
  const what =
    typeof subtree === 'string'
      ? `"${subtree}"`
      : `that ${typeof subtree === 'function' ? 'predicate' : 'subtree'}`;
  throw new RangeError(
    `${caller}: ${what} holds none of the model's weights. ` +
      `Give a part of the model, or a path such as "${weights[0].paths[0]}".`,
  );
}

export function callerOf(usage: string): string {
  return usage.slice(0, usage.indexOf('('));
}

function anotherModel(usage: string): string {
  return (
    `${callerOf(usage)}: this optimiser was set up for another model. Give each model its own, ` +
    `with \`const opt = setup(rule, model)\`, then call \`${usage}\`.`
  );
}
