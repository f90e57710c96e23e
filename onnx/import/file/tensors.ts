import type { onnx } from 'onnx-proto';
import { fromFileBytes } from '../../../formats/io/elements.ts';
import type { OpenFile } from '../../../formats/io/open-file.ts';
import { type DType, dtypeTable, isNarrow } from '../../../ir/dtypes.ts';
import { stridesOf } from '../../../ir/shapes.ts';
import { hostArray } from '../../../ir/storage.ts';
import { maxElements, sizeOf, type Shape } from '../../../ir/types.ts';
import {
  bytesFor,
  type FileType,
  fileTypeOf,
  heldAs,
  isShort,
  type ShortType,
  shortTypes,
} from './element-types.ts';
import { typeCodes } from '../../element-types.ts';
import { OnnxError } from '../../errors.ts';
import type { Source } from '../../../tracer/internal.ts';
import type { Stored } from '../description.ts';
import { leastPartBytes } from './skeleton.ts';

/** protobufjs gives an int64 as a number or as a pair of words, by whether `long` is loaded. */
type Int64 = number | { readonly low: number; readonly high: number };

/** A few bytes of a file can describe a sparse tensor of any size. */
const mostSparseElements = 2 ** 28;

const floatCodes = [typeCodes.f16, typeCodes.bf16, typeCodes.f32, typeCodes.f64];

export function toNumber(value: Int64): number {
  return typeof value === 'number' ? value : value.high * 2 ** 32 + (value.low >>> 0);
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
  const type = fileTypeOf(tensor.dataType!, what);
  return Math.ceil(sizeOf(shapeOf(tensor.dims!, what, maxElements)) * bytesFor(type));
}

/** The raw data of tensors that have been left in their file. */
const sources = new WeakMap<onnx.ITensorProto, Source>();

/** Gives an initialiser the raw data that lies in `file`. Large floats are read only when needed. */
export async function attachData(
  tensor: onnx.ITensorProto,
  file: OpenFile,
  offset: number,
  length: number,
): Promise<void> {
  const mayStay =
    length >= leastPartBytes && length % 4 === 0 && floatCodes.includes(tensor.dataType!);
  const source = mayStay ? await file.lastingPart(offset, length) : undefined;
  if (source) sources.set(tensor, source);
  else tensor.rawData = await file.read(offset, length);
}

/** Checks the data against the shape before it allocates anything. */
export function decodeTensor(tensor: onnx.ITensorProto, what: string): Stored {
  const type = fileTypeOf(tensor.dataType!, what);
  const shape = shapeOf(tensor.dims!, what, maxElements);
  const raw = tensor.rawData?.length ? tensor.rawData : undefined;
  const listed = listOf(tensor, type);
  const source = sources.get(tensor);
  const length = source?.bytes ?? raw?.length;
  const count = length ? length / bytesFor(type) : listed.length / Math.min(bytesFor(type), 1);
  // An odd number of 4-bit elements leaves half a byte.
  if (count !== sizeOf(shape) + (bytesFor(type) < 1 ? sizeOf(shape) % 2 : 0)) {
    throw new OnnxError(
      `${what} has the shape [${shape.join(',')}], of size ${sizeOf(shape)}, but the file holds ` +
        `data for ${count} elements. It is truncated or corrupt.`,
    );
  }
  if (source) return leftInFile(source, heldAs(type), shape);
  if (isShort(type))
    return {
      dtype: heldAs(type),
      shape,
      short: type,
      data: shortValues(raw, listed, type).subarray(0, sizeOf(shape)),
    };
  return storedFrom(raw ? viewOf(ownBuffer(raw), type) : fromList(listed, type), type, shape);
}

/** A copy aligns bytes that lie within the file, and lets go of it. */
function ownBuffer(raw: Uint8Array): ArrayBuffer {
  const isWhole = raw.buffer instanceof ArrayBuffer && raw.length === raw.buffer.byteLength;
  return isWhole ? (raw.buffer as ArrayBuffer) : new Uint8Array(raw).buffer;
}

function leftInFile(source: Source, dtype: DType, shape: Shape): Stored {
  let data: Stored['data'] | undefined;
  return {
    dtype,
    shape,
    source,
    get data() {
      return (data ??= fromFileBytes(source.read({ offset: 0, bytes: source.bytes }), dtype));
    },
  };
}

type Values = Stored['data'] | BigInt64Array | BigUint64Array | readonly number[];
type WholeType = Exclude<FileType, ShortType>;

/** The integers of 4 or 8 bits in each byte, lowest first. */
export function unpackFields(bytes: ArrayLike<number>, bits: number): ArrayLike<number> {
  if (bits === 8) return bytes;
  const fields = new Uint8Array(2 * bytes.length);
  for (let i = 0; i < bytes.length; i++) {
    fields[2 * i] = bytes[i] & 15;
    fields[2 * i + 1] = bytes[i] >> 4;
  }
  return fields;
}

function shortValues(
  raw: Uint8Array | undefined,
  listed: readonly Int64[],
  type: ShortType,
): Stored['data'] {
  const { bits, least, dtype } = shortTypes[type];
  const fields =
    bits === 4
      ? unpackFields(raw ?? listed.map(toNumber), 4)
      : raw
        ? new Uint16Array(new Uint8Array(raw).buffer)
        : listed.map(toNumber);
  const [data, mask] = [hostArray(dtype, fields.length), 2 ** bits - 1];
  for (let i = 0; i < data.length; i++) data[i] = ((fields[i] - least) & mask) + least;
  return data;
}

function listOf(tensor: onnx.ITensorProto, type: FileType): readonly Int64[] {
  const { floatData, doubleData, int32Data, int64Data, uint64Data } = tensor;
  const lists = {
    f32: floatData,
    f64: doubleData,
    i64: int64Data,
    u32: uint64Data,
    u64: uint64Data,
  };
  return (type in lists ? lists[type as keyof typeof lists] : int32Data) ?? [];
}

function fromList(listed: readonly Int64[], type: WholeType): Values {
  const numbers = listed.map(toNumber);
  return isNarrow(heldAs(type)) ? viewOf(Uint16Array.from(numbers).buffer, type) : numbers;
}

function viewOf(buffer: ArrayBuffer, type: WholeType): Values {
  if (type === 'i64' || type === 'u64')
    return new (type === 'i64' ? BigInt64Array : BigUint64Array)(buffer);
  return fromFileBytes(new Uint8Array(buffer), type);
}

export function storedFrom(values: Values, type: WholeType, shape: Shape): Stored {
  const dtype = heldAs(type);
  if (type === 'bool')
    return { dtype, shape, data: Uint8Array.from(values as number[], (x) => (x ? 1 : 0)) };
  if (type === dtype && ArrayBuffer.isView(values))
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
