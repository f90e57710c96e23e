import type { Builder } from '../../ir/builder.ts';
import { describe } from '../../ir/describe.ts';
import { computeType, type DType, type HostArray, isFloat } from '../../ir/dtypes.ts';
import { DTypeError, ShapeError } from '../../ir/errors.ts';
import type { Value } from '../../ir/graph.ts';
import { minus } from '../../ir/sizes/arithmetic.ts';
import { demandAtMost } from '../../ir/sizes/demands.ts';
import { isBelow, magnitudeOf } from '../../ir/sizes/order.ts';
import { isSize, isStandIn, type Size } from '../../ir/sizes/polynomial.ts';
import { ceilDiv, greater } from '../../ir/sizes/rounding.ts';
import { hostArray } from '../../ir/storage.ts';
import type { Shape, TensorType } from '../../ir/types.ts';
import { Cell } from '../cell.ts';
import { locate } from '../errors.ts';
import { checkDType, checkOptions, checkShape } from '../ops/arguments.ts';
import { isTracing } from '../tracing/context.ts';
import { emit } from './functions.ts';
import { cellFor, type TensorData } from './host-data.ts';
import { cellOf, checkTracing, filledCell, fitNumber } from './operands.ts';
import { Tensor } from './tensor.ts';

export interface TensorOptions {
  /** A shape for the same elements, in row-major order. One length may be -1. */
  readonly shape?: Shape;
  readonly dtype?: DType;
}

/** A dtype, bare or as `tensor` takes it. */
export type DTypeOption = DType | { readonly dtype?: DType };

/** The checked type of a tensor that is about to be made. */
export function typeFor(name: string, shape: Shape, option?: DTypeOption): TensorType {
  const type = specifiedType(name, shape, option);
  checkTracing(name, type.shape);
  return type;
}

export function specifiedType(name: string, shape: Shape, option: DTypeOption = 'f32'): TensorType {
  try {
    const dtype = typeof option === 'object' && option ? (option.dtype ?? 'f32') : option;
    return { shape: checkShape(name, shape), dtype: checkDType(name, dtype) };
  } catch (error) {
    throw locate(error);
  }
}

/**
 * Copies data into a tensor. Plain numbers give f32 and booleans bool; a typed array keeps its
 * type, with narrow and 64-bit integers as i32.
 */
export function tensor(data: TensorData | Tensor, options: TensorOptions | DType = {}): Tensor {
  if (typeof options === 'string') return tensor(data, { dtype: options });
  checkOptions('tensor', options, ['shape', 'dtype']);
  const { shape, dtype } = options;
  if (data instanceof Tensor) return data.cast(dtype ?? data.dtype).reshape(shape ?? data.shape);
  try {
    return new Tensor(cellFor(data, shape, dtype));
  } catch (error) {
    throw locate(error);
  }
}

/** Takes over `data` with no copy and no checks. Nothing may write to it afterwards. */
export function adopt(data: HostArray, shape: Shape, dtype: DType): Tensor {
  return new Tensor(Cell.of({ shape, dtype }, data));
}

/** A tensor with `value` throughout. It takes no memory until it is used. */
export function full(shape: Shape, value: number | boolean, dtype?: DTypeOption): Tensor {
  const type = typeFor('full', shape, dtype ?? (typeof value === 'boolean' ? 'bool' : 'f32'));
  return new Tensor(filledCell('full', type, value));
}

/** A tensor of zeros, f32 unless told. */
export function zeros(shape: Shape, dtype?: DTypeOption): Tensor {
  return new Tensor(Cell.filled(typeFor('zeros', shape, dtype), 0));
}

/** A tensor of ones, f32 unless told. */
export function ones(shape: Shape, dtype?: DTypeOption): Tensor {
  return new Tensor(Cell.filled(typeFor('ones', shape, dtype), 1));
}

/** Zeros with the shape and dtype of `x`. */
export function zerosLike(x: Tensor): Tensor {
  return new Tensor(Cell.filled(cellOf('zerosLike', x), 0));
}

/** Ones with the shape and dtype of `x`. */
export function onesLike(x: Tensor): Tensor {
  return new Tensor(Cell.filled(cellOf('onesLike', x), 1));
}

/** The numbers from `start` (0) up to but not including `stop`, `step` (1) apart; f32 unless told. */
export function arange(stop: number, dtype?: DTypeOption): Tensor;
export function arange(start: number, stop: number, dtype?: DTypeOption): Tensor;
export function arange(start: number, stop: number, step?: number, dtype?: DTypeOption): Tensor;
export function arange(...args: (number | DTypeOption | undefined)[]): Tensor {
  const numbers = args.filter(isNumber);
  const dtype = args.find((arg) => !isNumber(arg) && arg !== undefined) as DTypeOption;
  const [start, stop, step = 1] = numbers.length === 1 ? [0, ...numbers] : numbers;
  if (numbers.some(isStandIn)) return namedRange(start, stop, step, dtype);
  if (![start, stop, step].every(Number.isFinite) || step === 0) {
    const got = args.map(describe).join(', ');
    throw locate(
      new ShapeError(`arange: needs finite numbers and a step other than 0; got ${got}.`),
    );
  }
  const type = typeFor('arange', [Math.max(0, Math.ceil((stop - start) / step))], dtype);
  // An iota needs no memory, and stays right when an export makes its length dynamic.
  if (isTracing() && start === 0 && step === 1 && type.dtype !== 'bool') {
    return emit('arange', [], (b) => b.cast(b.iota(type.shape, 0), type.dtype));
  }
  return sequence('arange', type, (i) => start + i * step);
}

function isNumber(value: unknown): value is number {
  return typeof value === 'number' || isStandIn(value);
}

function namedRange(start: Size, stop: Size, step: Size, dtype: DTypeOption): Tensor {
  const fault = (): Error =>
    locate(
      new ShapeError(
        `arange: with a named axis, it needs whole numbers and a step other than 0; got ${start}, ${stop} and ${step}. Scale the result instead.`,
      ),
    );
  if (![start, stop, step].every(isSize)) throw fault();
  demandAtMost(1, magnitudeOf(step), fault);
  const distance = isBelow(step, 0) ? minus(start, stop) : minus(stop, start);
  const type = typeFor('arange', [greater(0, ceilDiv(distance, magnitudeOf(step)))], dtype);
  return emit('arange', [], (b) => {
    const steps = b.iota(type.shape, 0);
    return b.cast(start === 0 && step === 1 ? steps : b.add(b.mul(steps, step), start), type.dtype);
  });
}

/** `count` evenly spaced numbers from `start` to `stop`, both included. */
export function linspace(start: number, stop: number, count = 50, dtype?: DTypeOption): Tensor {
  if (![start, stop].every((end) => Number.isFinite(end) || isStandIn(end))) {
    const got = `${describe(start)} and ${describe(stop)}`;
    throw new RangeError(`linspace: the ends must be finite numbers, not ${got}.`);
  }
  const type = typeFor('linspace', [count], dtype);
  if ([start, stop, count].some(isStandIn))
    return emit('linspace', [], (b) => namedSpacing(b, start, stop, type));
  const step = (stop - start) / Math.max(1, count - 1);
  return sequence('linspace', type, (i) => {
    const value = i > 0 && i === count - 1 ? stop : start + i * step;
    return isFloat(type.dtype) ? value : Math.floor(value);
  });
}

function namedSpacing(
  b: Builder,
  start: number,
  stop: number,
  { dtype, shape }: TensorType,
): Value {
  if (!isFloat(dtype)) throw new DTypeError('with a named axis, it gives only floats. Use arange.');
  const wide = { dtype: computeType(dtype), shape };
  const [steps, gaps] = [b.cast(b.iota(shape, 0), wide.dtype), greater(minus(shape[0], 1), 1)];
  const values = b.add(b.mul(steps, b.div(b.sub(b.full(wide, stop), start), gaps)), start);
  return b.cast(b.select(b.map('eq', steps, gaps), stop, values), dtype);
}

/** Ones on the diagonal, and zeros elsewhere. */
export function eye(rows: number, dtype?: DTypeOption): Tensor;
export function eye(rows: number, columns?: number, dtype?: DTypeOption): Tensor;
export function eye(rows: number, second?: number | DTypeOption, third?: DTypeOption): Tensor {
  const [columns, option] = isNumber(second) ? [second, third] : [rows, second ?? third];
  const { shape, dtype } = typeFor('eye', [rows, columns], option);
  if (isTracing()) {
    return emit('eye', [], (b) => b.cast(b.map('eq', b.iota(shape, 0), b.iota(shape, 1)), dtype));
  }
  const data = hostArray(dtype, rows * columns);
  for (let i = 0; i < Math.min(rows, columns); i++) data[i * columns + i] = 1;
  return adopt(data, shape, dtype);
}

function sequence(name: string, { shape, dtype }: TensorType, at: (i: number) => number): Tensor {
  const data = hostArray(dtype, shape[0]);
  for (let i = 0; i < data.length; i++) data[i] = fitNumber(name, at(i), dtype);
  return adopt(data, shape, dtype);
}
