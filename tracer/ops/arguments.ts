import { describe } from '../../ir/describe.ts';
import { type DType, dtypes } from '../../ir/dtypes.ts';
import { DTypeError, ShapeError } from '../../ir/errors.ts';
import { axesOf } from '../../ir/shapes.ts';
import { isBelow } from '../../ir/sizes/order.ts';
import { isStandIn } from '../../ir/sizes/polynomial.ts';
import { formatType, maxElements, type Shape, sizeOf, type TensorType } from '../../ir/types.ts';

/** One axis or several; negative ones count from the end. None means all. */
export type AxisList = number | readonly number[] | null | undefined;

/** An axis counted from 0. `rank` exceeds the tensor's where the axis is a new one. */
export function resolveAxis(x: TensorType, axis: number, rank = x.shape.length): number {
  if (Number.isInteger(axis) && axis >= -rank && axis < rank) return axis < 0 ? axis + rank : axis;
  const valid = rank === 0 ? 'It has no axes' : `Use ${-rank} to ${rank - 1}`;
  throw new ShapeError(`axis ${describe(axis)} is out of range for ${formatType(x)}. ${valid}.`);
}

/** Distinct axes counted from 0, in the order given. */
export function resolveAxes(x: TensorType, axes: AxisList): number[] {
  if (axes == null) return axesOf(x.shape);
  const resolved = [axes].flat().map((axis) => resolveAxis(x, axis));
  if (new Set(resolved).size === resolved.length) return resolved;
  throw new ShapeError(`axes ${describe(axes)} name an axis of ${formatType(x)} twice.`);
}

export function isCount(value: unknown): value is number {
  return isStandIn(value) || (Number.isSafeInteger(value) && (value as number) >= 0);
}

/** A checked copy, which the caller cannot change later. */
export function checkShape(name: string, shape: Shape): Shape {
  if (!Array.isArray(shape) || !Array.from(shape).every(isCount)) {
    throw new ShapeError(
      `${name}: a shape is a list of whole numbers from 0 up, such as [2, 3]; got ${describe(shape)}.`,
    );
  }
  if ([sizeOf(shape), ...shape].some((length) => isBelow(maxElements, length))) {
    throw new ShapeError(
      `${name}: shape [${shape.join(',')}] is past the limit of ${maxElements} elements.`,
    );
  }
  return [...shape];
}

export function checkDType(name: string, dtype: DType): DType {
  if (dtypes.includes(dtype)) return dtype;
  throw new DTypeError(`${name}: ${describe(dtype)} is not a dtype. Use ${dtypes.join(', ')}.`);
}

/** Refuses a misspelt option, which would otherwise be ignored. */
export function checkOptions(name: string, options: unknown, known: readonly string[]): void {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw new TypeError(`${name}: options are { ${known.join(', ')} }; got ${describe(options)}.`);
  }
  const [unknown] =
    Object.entries(options).find(([key, value]) => value !== undefined && !known.includes(key)) ??
    [];
  if (unknown === undefined) return;
  throw new TypeError(`${name}: there is no option '${unknown}'. It takes ${known.join(', ')}.`);
}
