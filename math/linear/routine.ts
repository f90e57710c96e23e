import type { Tensor } from '../../tracer/index.ts';
import { recordedOnce } from '../../tracer/internal.ts';
import { inOneBatch } from './matrices.ts';

export type Algorithm = (...operands: Tensor[]) => Tensor[];

/** An algorithm as one op, over any leading axes. `debugMode` knows it by `name`. */
export function routine(algorithm: Algorithm): (name: string, ...operands: Tensor[]) => Tensor[] {
  const batched: Algorithm = (...operands) => inOneBatch(operands, algorithm);
  return (name, ...operands) => recordedOnce(name, { whole: true }, batched, operands);
}
