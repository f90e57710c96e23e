import type { DType } from '../../ir/dtypes.ts';
import { ShapeError } from '../../ir/errors.ts';
import { axesIn, substitute } from '../../ir/sizes/axes.ts';
import type { NamedAxis } from '../../ir/sizes/formula.ts';
import { axisSize, type Size } from '../../ir/sizes/polynomial.ts';
import { formatType, type Shape, type TensorType } from '../../ir/types.ts';
import { Cell } from '../cell.ts';
import { Outline, tieNone } from '../outline/outline.ts';
import { type DTypeOption, specifiedType } from '../tensor/creation.ts';
import { Tensor } from '../tensor/tensor.ts';
import { dim } from './dim.ts';
import { flattenArguments } from './signature.ts';

/** The shape and dtype of a tensor that is yet to be given. */
export class Spec {
  readonly shape: Shape;
  readonly dtype: DType;

  constructor(shape: readonly (number | string)[], dtype?: DTypeOption) {
    const sizes = Array.isArray(shape)
      ? shape.map((length) => (typeof length === 'string' ? dim(length) : length))
      : shape;
    ({ shape: this.shape, dtype: this.dtype } = specifiedType('spec', sizes as Shape, dtype));
  }

  toString(): string {
    return formatType(this);
  }
}

/**
 * Stands for an argument of `trace`, so that it can trace and compile ahead of the first call. A
 * string names an axis of any length from 1, and axes with one name have one length.
 */
export function spec(shape: readonly (number | string)[], dtype: DTypeOption = 'f32'): Spec {
  return new Spec(shape, dtype);
}

/** Arguments like these, with zeros that take no memory for each spec and example. */
export function placeholdersFor(specsOrExamples: readonly unknown[]): unknown[] {
  const specs = new Outline(specsOrExamples, (value) => value instanceof Spec, tieNone);
  const examples = specs.rebuild(
    withSharedBounds(specs.leaves).map((type) => new Tensor(Cell.filled(type, 0))),
  );
  const flat = flattenArguments([...examples]);
  return flat.wrap(flat.cells.map((type) => Cell.filled(type, 0)));
}

/** Bounds that are given once for a name hold wherever it is used. */
function withSharedBounds(specs: readonly TensorType[]): TensorType[] {
  const all = axesIn(specs.flatMap(({ shape }) => shape));
  const shared = ({ name }: NamedAxis): Size => {
    const bounded = all.filter((axis) => axis.name === name && axisSize(axis) !== dim(name));
    if (bounded.length === 0) return dim(name);
    return dim(name, {
      min: Math.max(...bounded.map(({ min }) => min)),
      max: Math.min(...bounded.map(({ max }) => max)),
    });
  };
  const types = specs.map(({ dtype, shape }) => ({
    dtype,
    shape: shape.map((length) => substitute(length, shared)),
  }));
  const hidden = all.find((axis) => !types.some(({ shape }) => shape.includes(shared(axis))));
  if (!hidden) return types;
  throw new ShapeError(
    `No spec has an axis that is just '${hidden.name}', so a call cannot tell its length. ` +
      'Name the whole axis, and compute from it in the function.',
  );
}
