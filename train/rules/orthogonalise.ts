import type { Tensor } from '../../tracer/index.ts';
import { sizeOf } from '../../tracer/internal.ts';

/** Muon's quintic, which is steep at 0, and so leaves singular values only near 1. */
const [linear, cubic, quintic] = [3.4445, -4.775, 2.0315];
const iterations = 5;

/** Brings the singular values near 1 by Newton–Schulz steps, and scales a tall matrix up as Muon does. */
export function orthogonalised(update: Tensor): Tensor {
  if (update.size === 0) return update;
  const [rows, columns] = [update.shape[0], sizeOf(update.shape.slice(1))];
  const wide = (x: Tensor): Tensor => (rows > columns ? x.transpose() : x);
  let x = wide(update.reshape([rows, columns])).div(update.square().sum().sqrt().maximum(1e-7));
  for (let i = 0; i < iterations; i++) {
    const gram = x.matmul(x.transpose());
    x = gram.mul(cubic).add(gram.matmul(gram).mul(quintic)).matmul(x).add(x.mul(linear));
  }
  return wide(x)
    .reshape(update.shape)
    .mul(Math.sqrt(Math.max(1, rows / columns)));
}
