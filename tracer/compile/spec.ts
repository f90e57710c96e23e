import type { DType } from '../../ir/dtypes.ts';
import { formatType, type Shape } from '../../ir/types.ts';
import { Cell } from '../cell.ts';
import { Outline, tieNone } from '../outline/outline.ts';
import { typeFor, zeros, type DTypeOption } from '../tensor/creation.ts';
import { flattenArguments } from './signature.ts';

/** The shape and dtype of a tensor that is yet to be given. */
export class Spec {
  readonly shape: Shape;
  readonly dtype: DType;

  constructor(shape: Shape, dtype?: DTypeOption) {
    ({ shape: this.shape, dtype: this.dtype } = typeFor('spec', shape, dtype));
  }

  toString(): string {
    return formatType(this);
  }
}

/** Stands for an argument of `trace`, so that it can trace and compile ahead of the first call. */
export function spec(shape: Shape, dtype: DTypeOption = 'f32'): Spec {
  return new Spec(shape, dtype);
}

/** Arguments like these, with zeros that take no memory for each spec and example. */
export function placeholdersFor(specsOrExamples: readonly unknown[]): unknown[] {
  const specs = new Outline(specsOrExamples, (value) => value instanceof Spec, tieNone);
  const examples = specs.rebuild(specs.leaves.map(({ shape, dtype }) => zeros(shape, dtype)));
  const flat = flattenArguments([...examples]);
  return flat.wrap(flat.cells.map((type) => Cell.filled(type, 0)));
}
