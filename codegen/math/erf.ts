import type { KernelBuilder } from '../kernel/builder.ts';
import type { Operand } from '../kernel/ir.ts';
import { erfFar, erfFarDouble, erfNear, erfNearDouble } from './coefficients.ts';
import { moderateExp } from './exponential.ts';
import { keepNaN, multiplyAdd, polynomial } from './float.ts';

/** erf rounds to 1 from `limit` on. */
const single = { near: erfNear, far: erfFar, limit: 4 };
const double = { near: erfNearDouble, far: erfFarDouble, limit: 6 };

export function erf(k: KernelBuilder, x: Operand): Operand {
  const { near, far, limit } = x.scalar === 'f64' ? double : single;
  const size = k.op('min', k.op('abs', x), limit);
  const square = k.mul(size, size);
  const inner = multiplyAdd(k, x, polynomial(k, square, near), x);

  const exponent = k.op('neg', square);
  const bell = x.scalar === 'f64' ? k.op('exp', exponent) : moderateExp(k, exponent);
  const complement = k.mul(bell, polynomial(k, k.div(k.sub(size, 2), k.add(size, 2)), far));
  const outer = k.select(k.compare('lt', x, 0), k.sub(complement, 1), k.sub(1, complement));
  return keepNaN(k, x, k.select(k.compare('lt', size, 1), inner, outer));
}
