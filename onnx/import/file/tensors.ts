import proto, { type onnx } from 'onnx-proto';
import { fromFileBytes } from '../../../formats/io/elements.ts';
import { dtypeTable, isNarrow, type DType } from '../../../ir/dtypes.ts';
import { stridesOf } from '../../../ir/shapes.ts';
import { hostArray } from '../../../ir/storage.ts';
import { maxElements, sizeOf, type Shape } from '../../../ir/types.ts';
import { narrowed, storedBytes, typeCodes, type ElementType } from '../../element-types.ts';
import { OnnxError } from '../../errors.ts';
import type { Stored } from '../description.ts';

/** protobufjs gives an int64 as a number or as a pair of words, by whether `long` is loaded. */
type Int64 = number | { readonly low: number; readonly high: number };

/** A few bytes of a file can describe a sparse tensor of any size. */
const mostSparseElements = 2 ** 28;

export function toNumber(value: Int64): number {
  return typeof value === 'number' ? value : value.high * 2 ** 32 + (value.low >>> 0);
}

export function elementTypeOf(code: number, what: string): ElementType {
  const found = Object.entries(typeCodes).find(([, known]) => known === code);
  if (found) return found[0] as ElementType;
  throw new OnnxError(
    `${what} has the element type ${proto.onnx.TensorProto.DataType[code] ?? code}. Only FLOAT, ` +
      'FLOAT16, BFLOAT16, DOUBLE, INT8, UINT8, INT32, INT64, UINT32 and BOOL are supported, so convert the model to those.',
  );
}

function shapeOf(dims: readonly Int64[], what: string, limit: number): Shape {
  const shape = dims.map(toNumber);
  if (shape.some((length) => length < 0)) {
    throw new OnnxError(`${what} has a negative length in its shape [${shape.join(',')}].`);
  }
  if (sizeOf(shape) > limit || shape.some((length) => length > limit)) {
    throw new OnnxError(
      `${what} claims the shape [${shape.join(',')}], too large for the file to hold: the limit ` +
        `is ${limit} elements.`,
    );
  }
  return shape;
}

/** How many bytes a tensor's raw data must have. */
export function rawLength(tensor: onnx.ITensorProto, what: string): number {
  const type = elementTypeOf(tensor.dataType!, what);
  return sizeOf(shapeOf(tensor.dims!, what, maxElements)) * storedBytes[type];
}

/** Checks the data against the shape before it allocates anything. */
export function decodeTensor(tensor: onnx.ITensorProto, what: string): Stored {
  const type = elementTypeOf(tensor.dataType!, what);
  const shape = shapeOf(tensor.dims!, what, maxElements);
  const raw = tensor.rawData?.length ? tensor.rawData : undefined;
  const listed = listOf(tensor, type);
  const count = raw ? raw.length / storedBytes[type] : listed.length;
  if (count !== sizeOf(shape)) {
    throw new OnnxError(
      `${what} has the shape [${shape.join(',')}], of size ${sizeOf(shape)}, but the file holds ` +
        `data for ${count} elements. It is truncated or corrupt.`,
    );
  }
  // The copy aligns the bytes, and lets go of the file.
  const values = raw ? viewOf(new Uint8Array(raw).buffer, type) : fromList(listed, type);
  return storedFrom(values, type, shape);
}

type Values = Stored['data'] | BigInt64Array | readonly number[];

function listOf(tensor: onnx.ITensorProto, type: ElementType): readonly Int64[] {
  const { floatData, doubleData, int32Data, int64Data, uint64Data } = tensor;
  const lists = { f32: floatData, f64: doubleData, i64: int64Data, u32: uint64Data };
  return (type in lists ? lists[type as keyof typeof lists] : int32Data) ?? [];
}

function fromList(listed: readonly Int64[], type: ElementType): Values {
  const numbers = listed.map(toNumber);
  return isNarrow(narrowed(type)) ? viewOf(Uint16Array.from(numbers).buffer, type) : numbers;
}

function viewOf(buffer: ArrayBuffer, type: ElementType): Values {
  return type === 'i64' ? new BigInt64Array(buffer) : fromFileBytes(new Uint8Array(buffer), type);
}

export function storedFrom(values: Values, type: ElementType, shape: Shape): Stored {
  const dtype: DType = narrowed(type);
  if (type === 'bool')
    return { dtype, shape, data: Uint8Array.from(values as number[], (x) => (x ? 1 : 0)) };
  if (type !== 'i64' && ArrayBuffer.isView(values))
    return { dtype, shape, data: values as Stored['data'] };
  const data = hostArray(dtype, values.length);
  const [least, greatest] = dtypeTable[dtype].limits;
  let overflow: bigint | undefined;
  for (let i = 0; i < values.length; i++) {
    const value = Number(values[i]);
    if (value < least || value > greatest) overflow ??= BigInt(values[i]);
    data[i] = Math.min(Math.max(value, least), greatest);
  }
  return { dtype, shape, data, overflow };
}

export function decodeSparse(
  { values, indices, dims }: onnx.ISparseTensorProto,
  what: string,
): Stored {
  if (!values || !indices)
    throw new OnnxError(`${what} is sparse, but lacks its values or indices.`);
  const shape = shapeOf(dims!, what, mostSparseElements);
  const [given, places] = [values, indices].map((tensor) => decodeTensor(tensor, what));
  const lengths = places.shape.length === 2 ? shape : [sizeOf(shape)];
  const strides = stridesOf(lengths);
  const fits = (index: number, i: number): boolean =>
    index >= 0 && index < lengths[i % lengths.length];
  if (places.data.length !== given.data.length * lengths.length || !places.data.every(fits)) {
    throw new OnnxError(
      `${what} has sparse indices that do not fit its shape [${shape.join(',')}].`,
    );
  }
  const data = hostArray(given.dtype, sizeOf(shape));
  given.data.forEach((value, i) => {
    data[
      strides.reduce((at, stride, axis) => at + stride * places.data[i * strides.length + axis], 0)
    ] = value;
  });
  return { ...given, shape, data };
}
