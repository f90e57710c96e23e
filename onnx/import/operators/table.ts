import type { Operators } from '../call.ts';
import { activations } from './activations.ts';
import { arithmetic } from './arithmetic.ts';
import { control } from './control.ts';
import { convolutions } from './convolutions.ts';
import { indexing } from './indexing.ts';
import { making } from './making.ts';
import { normalisations } from './normalisations.ts';
import { products } from './products.ts';
import { recurrences } from './recurrences.ts';
import { reductions } from './reductions.ts';
import { resize } from './resize.ts';
import { shapes } from './shapes.ts';

export const operators: Operators = {
  ...activations,
  ...arithmetic,
  ...control,
  ...convolutions,
  ...indexing,
  ...making,
  ...normalisations,
  ...products,
  ...recurrences,
  ...reductions,
  ...shapes,
  Resize: resize,
};

/** `Constant` nodes become tensors when the file is read. */
export function isSupported(op: string): boolean {
  return op === 'Constant' || Object.hasOwn(operators, op);
}
