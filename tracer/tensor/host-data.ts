import { describe } from '../../ir/describe.ts';
import {
  type DType,
  dtypeTable,
  holds,
  type HostArray,
  isByte,
  isNarrow,
  roundTo,
} from '../../ir/dtypes.ts';
import { DTypeError, ShapeError } from '../../ir/errors.ts';
import { mapStandIns } from '../../ir/named.ts';
import { isStandIn } from '../../ir/sizes/polynomial.ts';
import { hostArray } from '../../ir/storage.ts';
import { type Shape, sizeOf } from '../../ir/types.ts';
import { Cell } from '../cell.ts';
import { checkDType, checkShape } from '../ops/arguments.ts';
import { resolveShape } from '../ops/shaping.ts';
import { isLeaf } from '../outline/leaf.ts';
import { apply } from '../tracing/apply.ts';
import { isTracing } from '../tracing/context.ts';
import { checkTracing } from './operands.ts';

/** A number or boolean, a typed array, or arrays of these nested to any depth. */
export type TensorData =
  number | boolean | ArrayLike<number> | ArrayLike<bigint> | readonly TensorData[];

const maxRank = 64;

const typedArrayDTypes: Readonly<Record<string, DType>> = {
  Float16Array: 'f16',
  Float32Array: 'f32',
  Float64Array: 'f64',
  Uint32Array: 'u32',
};

function isList(value: unknown): value is ArrayLike<unknown> {
  return Array.isArray(value) || (ArrayBuffer.isView(value) && 'length' in value);
}

/** Copies a user's data into a cell, refusing whatever does not fit. It may hold lengths of named axes. */
export function cellFor(data: TensorData, shape?: Shape, dtype?: DType): Cell {
  const items: unknown[] = isTracing() ? [data as unknown].flat(maxRank) : [];
  if (!items.some(isStandIn)) {
    if (isStandIn(data)) checkTracing('tensor', [data]);
    return cellFromData(data, shape, dtype);
  }
  const type = cellFromData(
    mapStandIns(data, () => 0),
    shape,
    dtype,
  );
  return apply('tensor', [], (b) => {
    const parts = items.map((item) =>
      b.full({ dtype: type.dtype, shape: [1] }, isStandIn(item) ? item : Number(item)),
    );
    return [b.reshape(b.concat(parts, 0), type.shape)];
  })[0];
}

function cellFromData(data: TensorData, shape?: Shape, dtype?: DType): Cell {
  const nesting: number[] = [];
  let innermost: unknown = data;
  let first: unknown = data;
  while (isList(first)) {
    if (nesting.push(first.length) > maxRank) {
      throw new ShapeError(`tensor: the data is nested past the limit of ${maxRank} levels.`);
    }
    [innermost, first] = [first, first[0]];
  }
  const found = {
    dtype: checkDType('tensor', dtype ?? dtypeOf(innermost, first)),
    shape: checkShape('tensor', nesting),
  };
  const type =
    shape === undefined ? found : { ...found, shape: resolveShape('tensor', found, shape) };
  // Packing rounds, and makes a copy of its own.
  if (isNarrow(type.dtype) && data instanceof Float32Array) return Cell.of(type, data);
  const values = hostArray(type.dtype, sizeOf(nesting));
  if (nesting.length === 0) values[0] = element(data, type.dtype, []);
  else copyInto(values, type.dtype, data, nesting);
  return Cell.of(type, values);
}

function dtypeOf(innermost: unknown, first: unknown): DType {
  if (!ArrayBuffer.isView(innermost)) return typeof first === 'boolean' ? 'bool' : 'f32';
  return typedArrayDTypes[(innermost as Uint8Array)[Symbol.toStringTag]] ?? 'i32';
}

function copyInto(values: HostArray, dtype: DType, data: unknown, shape: Shape): void {
  const path: number[] = [];
  let filled = 0;
  const copy = (list: unknown): void => {
    const axis = path.length;
    if (!isList(list) || list.length !== shape[axis]) {
      const found = isList(list) ? `has ${list.length} items` : `is ${describe(list)}`;
      throw ragged(path, `${found}, where the first at that depth has ${shape[axis]} items`);
    }
    const isLast = axis === shape.length - 1;
    if (isLast && copiesAsItIs(list, dtype)) {
      values.set(list as ArrayLike<number>, filled);
      filled += list.length;
      return;
    }
    for (let i = 0; i < list.length; i++) {
      path[axis] = i;
      if (isLast) values[filled++] = element(list[i], dtype, path);
      else copy(list[i]);
    }
    path.length = axis;
  };
  copy(data);
}

function copiesAsItIs(list: ArrayLike<unknown>, dtype: DType): boolean {
  if (!ArrayBuffer.isView(list) || typeof list[0] === 'bigint') return false;
  if (isNarrow(dtype) && !(list instanceof Float64Array)) return true;
  if (isByte(dtype)) return list instanceof dtypeTable[dtype].host;
  return dtype === 'f32' || dtype === 'f64' || dtype === dtypeOf(list, list[0]);
}

function element(item: unknown, dtype: DType, path: readonly number[]): number {
  if (isList(item)) throw ragged(path, 'is a list, where the first at that depth is a number');
  if (typeof item !== 'number' && typeof item !== 'boolean' && typeof item !== 'bigint') {
    const hint = isLeaf(item) ? ' To join tensors, use stack.' : '';
    throw new TypeError(`tensor: ${placeOf(path)} is ${describe(item)}, not a number.${hint}`);
  }
  const value = Number(item);
  if (dtype === 'bool' || holds(dtype, value)) return roundTo(dtype, value);
  throw new DTypeError(
    `tensor: ${placeOf(path)} is ${item}, which ${dtype} cannot hold. ` +
      'To truncate, make a float tensor and cast it.',
  );
}

function ragged(path: readonly number[], problem: string): ShapeError {
  return new ShapeError(`tensor: the array is ragged: ${placeOf(path)} ${problem}.`);
}

function placeOf(path: readonly number[]): string {
  return `data${path.map((i) => `[${i}]`).join('')}`;
}
