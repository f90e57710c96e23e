import { isFloat } from '../../ir/dtypes.ts';
import { tieNone } from '../outline/outline.ts';
import { eye, zeros, zerosLike } from '../tensor/creation.ts';
import type { Tensor } from '../tensor/tensor.ts';
import { flatten } from '../trees/flatten.ts';
import { treeMap, type Mapped } from '../trees/functions.ts';
import { checkFunction } from './call.ts';
import { grad, vjp } from './derivatives.ts';
import { fuse } from './regions.ts';
import { vmap } from './vmap.ts';

/**
 * A function that gives the derivative of each element of `f`'s result by each element of its
 * first argument, shaped `[...y.shape, ...x.shape]`. With trees, each leaf of `y` holds one like `x`.
 */
export function jacobian<X = Tensor, Rest extends unknown[] = Tensor[], R = Tensor>(
  f: (x: X, ...rest: Rest) => R,
): (x: X, ...rest: Rest) => Mapped<R, X> {
  checkFunction('jacobian', f);
  return (x, ...rest) =>
    fuse(() => {
      const [y, pullback] = vjp((standIn: X) => f(standIn, ...rest), x);
      const result = flatten(y, tieNone);
      const blocks = result.leaves.map(({ shape, size, dtype }, position) => {
        const row = (seed: Tensor): X =>
          pullback(
            result.rebuild(
              result.leaves.map((leaf, i) => (i === position ? seed : zerosLike(leaf))),
            ),
          );
        const basis = isFloat(dtype) ? eye(size, dtype) : zeros([size, size], dtype);
        const rows = vmap(row)(basis.reshape([size, ...shape]));
        return treeMap((leaf) => leaf.reshape([...shape, ...leaf.shape.slice(1)]), rows);
      });
      return result.rebuild(blocks) as Mapped<R, X>;
    });
}

/** A function that gives the second derivatives of a scalar `f`, shaped `[...x.shape, ...x.shape]`. */
export function hessian<X = Tensor, Rest extends unknown[] = Tensor[]>(
  f: (x: X, ...rest: Rest) => Tensor,
): (x: X, ...rest: Rest) => Mapped<X, X> {
  checkFunction('hessian', f);
  return jacobian<X, Rest, X>(grad(f));
}
