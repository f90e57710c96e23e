import * as math from '../../math/index.ts';
import { concat, eye, type Tensor } from '../../tracer/index.ts';

export const turned = (a: Tensor) => a.moveAxis(-1, -2);
const definite = (a) => a.matmul(turned(a)).add(eye(a.shape.at(-2)).mul(a.shape.at(-1)));
const weighty = (a) => a.add(eye(a.shape.at(-1)).mul(a.shape.at(-1) + 4));
const projectors = (vectors) => vectors.square();

/**
 * Functions of a random `[..., n, n]` and `[..., n, 3]` that do not depend on a vector's sign.
 * test/system/scientific.py has the same in PyTorch.
 */
export const cases = {
  cholesky: (a) => [math.cholesky(definite(a))],
  lower: (a, b) => [math.solveTriangular(weighty(a), b, { lower: true })],
  upper: (a, b) => [math.solveTriangular(weighty(a), b)],
  solve: (a, b) => [math.solve(weighty(a).flip(-1), b)],
  inv: (a) => [math.inv(weighty(a).flip(-2))],
  det: (a) => [math.det(weighty(a).flip(-1).div(a.shape.at(-1)))],
  slogdet: (a) => math.slogdet(weighty(a).flip(-1)),
  qrTall: (a, b) => math.qr(concat([weighty(a), turned(b)], -2)),
  qrWide: (a, b) => math.qr(concat([weighty(a), b], -1)),
  eigh: (a) => {
    const [values, vectors] = math.eigh(a.add(turned(a)));
    return [values, projectors(vectors)];
  },
  svd: (a, b) => {
    const [u, s, vT] = math.svd(concat([a, b], -1));
    return [s, projectors(u), projectors(vT)];
  },
  lstsqTall: (a, b) => [math.lstsq(concat([weighty(a), a], -2), concat([b, b.square()], -2))],
  lstsqWide: (a, b) => [math.lstsq(concat([weighty(a), b], -1), b)],
  norms: (a) =>
    [undefined, 'nuc', 2, -1, Infinity]
      .map((ord) => math.norm(a, { ord, axis: [-2, -1] }))
      .concat(math.norm(a, { ord: 3, axis: -1 })),
  fft: (a) => [...math.fft([a, turned(a)]), ...math.ifft([a, turned(a)])],
  rfft: (a) => [...math.rfft(a), math.irfft([a, turned(a)], a.shape.at(-1) + 2)],
};

/** One number that every element of the results bears on. */
export function summary(results: Tensor[]) {
  return results.map((x) => x.add(1).sin().sum()).reduce((sum, each) => sum.add(each));
}
