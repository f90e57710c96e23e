import { ShapeError, type Tensor } from '../../tracer/index.ts';
import { childrenOf, formatType, isMissingGradient, sameShape } from '../../tracer/internal.ts';
import { listed, tensorsByPath } from '../fill.ts';
import { callerOf, type Weight } from './matching.ts';

/**
 * Each weight's gradient, or undefined where it is frozen or has none. A tied weight gets the sum
 * of the different tensors at its paths; one tensor at two paths is already that sum.
 */
export function gradientsFor(
  usage: string,
  weights: readonly Weight[],
  model: unknown,
  grads: unknown,
): (Tensor | undefined)[] {
  const given = tensorsByPath(grads);
  const known = tensorsByPath(model);
  const strays = [...given.keys()].filter((path) => !known.has(path));
  const refuse = (problem: string): Error =>
    new TypeError(
      `${callerOf(usage)}: the gradients must be a tree like the model, but ${problem} ` +
        `Write \`const [loss, grads] = valueAndGrad(f)(model)\`, then \`${usage}\`.`,
    );
  if (typeof grads !== 'object' || grads instanceof Promise) {
    throw refuse(`they are ${grads instanceof Promise ? 'a promise' : typeof grads}.`);
  }
  if (strays.length > 0) throw refuse(listed(strays.map((path) => `the model has no "${path}"`)));

  return weights.map(({ tensor, paths, role }) => {
    const parts = new Set<Tensor>();
    for (const path of paths) {
      const gradient = given.get(path);
      if (gradient === undefined && valueAt(grads, path) != null) {
        throw refuse(`"${path}" is neither a tensor nor null.`);
      }
      if (gradient === undefined || isMissingGradient(gradient)) continue;
      if (gradient === tensor) throw refuse(`"${path}" is the weight itself.`);
      if (!sameShape(gradient.shape, tensor.shape)) {
        throw new ShapeError(
          `${callerOf(usage)}: the weight "${path}" is ${formatType(tensor)}, ` +
            `but its gradient is ${formatType(gradient)}.`,
        );
      }
      parts.add(gradient);
    }
    if (role === 'frozen' || parts.size === 0) return undefined;
    return [...parts].reduce((total, part) => total.add(part));
  });
}

function valueAt(tree: unknown, path: string): unknown {
  if (path === '') return tree;
  return path.split('.').reduce((node, key) => new Map(childrenOf(node)).get(key), tree);
}
